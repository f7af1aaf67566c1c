import io

import pandas as pd
import pytest

import rarlab as rl


def workbook(**sheets):
    with pd.ExcelWriter(saved := io.BytesIO()) as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    return saved.getvalue()


LOG = [["arm", "y"], ["A", 1], ["B", 0]]
LABS = [["sodium", "urea", "albumin"], [140, 5, 41]]
FILES = {
    "unnamed first column": b",arm,y\n1,A,1\n2,B,0\n",
    "row names": b"arm\ty\n1\tA\t1\n2\tB\t0\n",
    "wide title": b"Exported,by,the,data,center\narm,y\nA,1\nB,0\n",
    "long title": b"A title\n" * 30 + b"arm,y\nA,1\nB,0\n",
    "commas in a remark": b"arm;y;remark\nA;1;tired, pale, hot, and sore\nB;0;\n",
    "repeated header": b"arm,y\nA,1\narm,y\nB,0\n",
    "wider sheet": workbook(Labs=LABS, Log=LOG),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_preview_shows_the_table_that_is_read(kind):
    data, cells = rl.read_trial(FILES[kind]), rl.preview_log(FILES[kind])
    assert cells.attrs["columns"] == data.columns
    assert cells.index.tolist() == data.log["row"].tolist()
    assert (cells["arm"].tolist(), cells["y"].tolist()) == (["A", "B"], ["1", "0"])


def test_the_preview_names_the_arm_that_is_read():
    cells = rl.preview_log(b"treatment,rand_arm,y\nB,A,1\n")
    assert cells.attrs["columns"] == {"arm": "rand_arm", "outcome": "y"}


def test_a_log_that_needs_options_can_be_previewed():
    assert list(rl.preview_log(b",drug,well\n1,A,1\n2,B,0\n")) == ["", "drug", "well"]
    assert list(rl.preview_log(b"n,rx2,res\n1,Treatment,x\n2,Treatment,z\n")) == ["n", "rx2", "res"]
    titled = b"Exported,by,the,center\ndrug,well\nA,1\n"
    assert list(rl.preview_log(titled, arm="drug", outcome="well")) == ["drug", "well"]
    assert rl.preview_log(workbook(One=LOG, Two=LOG)).attrs["sheets"] == ["One", "Two"]


def test_a_sheet_that_does_not_exist_is_not_replaced_in_silence():
    assert list(rl.preview_log(FILES["wider sheet"], sheet="Labs")) == LABS[0]
    with pytest.warns(UserWarning, match="'Labs', 'Log', not 'Lab'"):
        assert rl.preview_log(FILES["wider sheet"], sheet="Lab").attrs["sheet"] == "Log"
