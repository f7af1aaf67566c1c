import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rarlab as rl

CLEAN = "id,arm,outcome\n1,Médoc,yes\n2,Placebo,no\n3,Médoc,\n4,Placebo,yes\n5,Médoc,no\n"


def read(text, **options):
    return rl.read_trial(text.encode() if isinstance(text, str) else text, **options)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


ROWS = [line.split(",") for line in CLEAN.splitlines()]
SAVED = {
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,\n")},
    "exponent": CLEAN.replace("yes", "1.00E+00").replace("no", "０"),
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "padding": CLEAN.replace("Placebo", "Placebo\0", 1),
    "title": "Trial 7, arm and outcome\n\n" + CLEAN,
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "case": CLEAN.replace("3,Médoc,", "3, MÉDOC\xa0,N/A").replace("arm,out", "Arm,Out"),
    "words": CLEAN.replace("yes", "TRUE", 1).replace("yes", "1.0").replace("no", "Failure"),
    "workbook": workbook(Notes=[["none"]], Log=[["A title"], [], *ROWS]),
    "frame": pd.read_csv(io.StringIO(CLEAN)),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(form):
    data = read(SAVED[form])
    assert (data.arms, data.patients, data.pending) == (("Médoc", "Placebo"), (3, 2), (1, 0))
    assert data.log["outcome"].tolist() == pytest.approx([1, 0, np.nan, 1, 0], nan_ok=True)
    assert "The control is 'Placebo'" in data.reading


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ("1,5 −2 0,125", {}, [1.5, -2, 0.125]),
        ("1.234,5 2 3", {}, [1234.5, 2, 3]),
        ("1,234.5 2e-1 3", {}, [1234.5, 0.2, 3]),
        ("1,234 2 3", {"decimal": ","}, [1.234, 2, 3]),
        ("0 1 1 2", {"response": "normal"}, [0, 1, 1, 2]),
        ("1 2 2", {"success": 2}, [0, 1, 1]),
        ("1 0 no", {"success": 0}, [0, 1, 1]),
        ("Dead alive ALIVE", {"success": "Alive"}, [0, 1, 1]),
    ],
)
def test_outcomes(cells, options, values):
    text = "arm;outcome\n" + "".join(f"{'AB'[at % 2]};{x}\n" for at, x in enumerate(cells.split()))
    assert read(text, **options).log["outcome"].tolist() == values


def dated(*dates):
    return "arm;outcome;date\n" + "".join(f"{'AB'[at % 2]};1;{x}\n" for at, x in enumerate(dates))


@pytest.mark.parametrize(
    ("source", "options", "rows"),
    [
        (dated("2024-02-01", "2024-01-02", "2024-01-02"), {}, [3, 4, 2]),
        (dated("01/02/2024", "13/01/2024"), {}, [3, 2]),
        (dated("01/02/2024", "02/01/2024"), {"dayfirst": True}, [3, 2]),
        (dated("01/02/2024", "02/01/2024"), {"order": False}, [2, 3]),
        (dated("3 Feb 2024", "January 5, 2024"), {}, [3, 2]),
        (dated(10, 9), {}, [3, 2]),
        (
            workbook(
                Log=[
                    ["arm", "outcome", "Date of enrolment"],
                    ["A", True, datetime.date(2024, 2, 1)],
                    ["B", 0, datetime.date(2024, 1, 2)],
                ]
            ),
            {},
            [3, 2],
        ),
    ],
    ids=range(7),
)
def test_order(source, options, rows):
    assert read(source, **options).log["row"].tolist() == rows


def bomb():
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("sheet.xml", bytes(201 * 10**6))
    return saved.getvalue()


REFUSED = {
    "row 3 repeats the patient id '1' of row 2": lambda: CLEAN.replace("2,", "1,"),
    "row 6 has the outcome 'maybe'": lambda: CLEAN.replace("Médoc,no", "Médoc,maybe"),
    "row 5 has the outcome '9'": lambda: "arm,y\nA,1\nB,0\nA,1\nB,9\n",
    "success= as one of '1', '2'": lambda: "arm,y\nA,1\nB,2\nA,1\n",
    "success= as one of 'alive', 'dead'": lambda: "arm,y\nA,alive\nB,dead\n",
    "control= as one of '1', '0'": lambda: "arm,y\n1,1\n0,0\n",
    "row 2 has the date '01/02/2024'": lambda: dated("01/02/2024", "02/01/2024"),
    "row 3 has 'March', which is not a date": lambda: dated("2024-01-02", "March"),
    "row 2 has '1,234', which could be": lambda: "arm;y\nA;1,234\nB;2\nA;5\n",
    "row 4 has '<5', which is not a number": lambda: "arm,y\nA,1.5\nB,2.5\nA,<5\n",
    "row 7 has 'Total'": lambda: CLEAN + ",Total,2\n",
    "row 3 has no arm": lambda: CLEAN.replace("2,Placebo", "2,"),
    "row 2 has 3 cell": lambda: "arm,y\nA,1,5\nB,2\n",
    "row 7 has 1 cell": lambda: CLEAN + "Five patients\n",
    "row 3 has a quotation mark": lambda: CLEAN.replace("2,Pl", '2,"Pl'),
    "any of the columns 'arm', 'group'": lambda: "arm,group,y\nA,A,1\n",
    "outcome= as one of the columns 'arm', 'death'": lambda: "arm,death\nA,1\n",
    "several sheets": lambda: workbook(One=ROWS, Two=ROWS),
    "row 7 has the outcome '=1-1'": lambda: workbook(Log=[*ROWS, [6, "Médoc", "=1-1"]]),
    "damaged": lambda: workbook(Log=ROWS)[:900],
    "not text": lambda: b"\x89PNG\r\n\x1a\n\0\0\0" + bytes(range(1, 255)),
    "empty": lambda: "",
    "20 MB": lambda: "a" * (20 * 10**6 + 1),
    "200,000": lambda: "arm,y\n" + "A,1\n" * 200_001,
    "200 MB": bomb,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unclear_is_refused_with_the_row_and_the_cause(message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message]())


def test_a_log_that_has_just_begun():
    assert read("arm,outcome\n").patients == (0, 0)
    assert read("arm,outcome\nA,1\n").patients == (1, 0)
    assert read("arm,outcome\nDrug,1\n", control="Saline").arms == ("Drug", "Saline")


def test_a_strict_workbook_is_read_as_any_other():
    usual, strict = workbook(Log=ROWS), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(usual)) as parts, zipfile.ZipFile(strict, "w") as copy:
        for name in parts.namelist():
            part = parts.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for kind, last in (("spreadsheetml", "main"), ("officeDocument", "relationships")):
                old = f"schemas.openxmlformats.org/{kind}/2006/{last}"
                part = part.replace(old.encode(), f"purl.oclc.org/ooxml/{kind}/{last}".encode())
            copy.writestr(name, part)
    assert rl.read_trial(strict.getvalue()).log.equals(rl.read_trial(usual).log)
