"""Which of several columns has a role, and that the others do no harm."""

import codecs
import io
import zipfile

import pandas as pd
import pytest

import rarlab as rl


def read(text, **options):
    return rl.read_trial(text.replace(" | ", "\n").encode(), **options)


@pytest.mark.parametrize("generic", ["treatment", "Group", "rx", "treatment_received", "TRT01A"])
@pytest.mark.parametrize(
    "name", ["Randomised arm", "rand_grp", "arm_assigned", "allocation", "Randomized to", "TRT01P"]
)
def test_the_arm_is_as_randomized_and_its_rival_is_named(name, generic):
    text = f"{generic},{name},y | B,A,1 | B,B,0 | B,A,0"
    data = read(text)
    assert (data.columns["arm"], data.patients) == (name, (2, 1))
    assert f"{name!r} was preferred to {generic!r}" in data.reading
    assert read(text, arm=generic).patients == (0, 3)


@pytest.mark.parametrize(
    ("text", "role", "taken", "rival"),
    [
        ("TRT01P,ARM,y | A,A,1 | B,B,0", "arm", "ARM", "TRT01P"),
        ("arm,AVALC,AVAL | A,Y,1 | B,N,0", "outcome", "AVAL", "AVALC"),
        ("arm,y,stratum,rand_stratum | A,1,a,c | B,0,b,c", "block", "rand_stratum", "stratum"),
        ("arm,y,block,strat_age | A,1,1,old | B,0,1,young", "block", "block", "strat_age"),
        ("id,patient_id,arm,y | 1,x7,A,1 | 2,x3,B,0", "id", "id", "patient_id"),
    ],
)
def test_a_rival_is_named_for_every_role(text, role, taken, rival):
    data = read(text)
    assert data.columns[role] == taken
    assert f"For the {role}, {taken!r} was preferred to {rival!r}." in data.reading


def test_a_column_that_has_a_role_is_no_rival():
    assert "preferred" not in read("rand_arm,group,y | A,x,1 | B,z,0", block="group").reading
    assert "preferred" not in read("arm,y,strat_age,strat_sex | A,1,1,f | B,0,2,m").reading


def test_two_ids_that_group_the_rows_differently_are_refused():
    with pytest.raises(ValueError, match="any of the columns 'id', 'patient_id'"):
        read("id,patient_id,arm,y | 1,x,A,1 | 2,x,A,1 | 3,z,B,0")


@pytest.mark.parametrize(
    "header",
    [
        "Trial number,Event Name,Chart",
        "Trial number,Repeat Instrument,Chart",
        "Trial number,Event Name,Patient ID",
        "Trial number,redcap_event_name,patient_id",
    ],
)
def test_the_first_column_of_a_redcap_export_is_the_id(header):
    data = read(f"{header},arm,y | 7,in,c1,A, | 7,out,,,1 | 8,in,c2,B, | 8,out,,,0")
    assert (data.columns["id"], data.log["id"].tolist()) == ("Trial number", ["7", "8"])
    assert (data.patients, data.successes) == ((1, 1), (1, 0))


def test_an_event_name_does_not_make_every_first_column_an_id():
    assert read("ward,Event Name,id,arm,y | 1,a,1,A,1 | 1,a,2,B,0").columns["id"] == "id"
    assert "id" not in read("arm,Event Name,y | A,a,1 | B,a,0").columns


def with_remark(remark):
    return b"arm,y,remark\nA,1," + remark + b"\nB,0,\n"


def with_number(word):
    frame = pd.DataFrame({"arm": ["A", "B"], "y": [1, 0], "ratio": [7.25, 3]})
    frame.to_excel(first := io.BytesIO(), index=False)
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>7.25<", b"<v>%s<" % word))
    return saved.getvalue()


UNUSED = {
    "long remark": lambda: (with_remark(b"x" * 200_000), None),
    "padded remark": lambda: (with_remark(b"x" + bytes(500)), None),
    "byte under a mark": lambda: (codecs.BOM_UTF8 + with_remark(b"Bod\xf8"), None),
    "byte outside the code page": lambda: (with_remark(b"\x81"), "cp1252"),
    "byte that is not UTF-8": lambda: (with_remark(b"Bod\xf8"), "utf-8"),
    "NaN in a workbook": lambda: (with_number(b"NaN"), None),
    "infinity in a workbook": lambda: (with_number(b"-Infinity"), None),
}


@pytest.mark.parametrize("kind", UNUSED)
def test_an_unused_column_does_not_refuse_a_file(kind):
    file, encoding = UNUSED[kind]()
    assert rl.read_trial(file, encoding=encoding).successes == (1, 0)
    assert len(rl.preview_log(file, encoding=encoding)) == 2


@pytest.mark.parametrize("options", [{"block": "remark"}, {"where": {"remark": ""}}])
def test_the_same_byte_in_a_column_that_is_used_is_refused(options):
    with pytest.raises(ValueError, match=r"row 2 .* 'remark', which is not valid utf-8"):
        rl.read_trial(with_remark(b"Bod\xf8"), encoding="utf-8", **options)
