"""Reading a trial's log: a row per patient."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd

from rarlab import _checks
from rarlab.trials import files, values
from rarlab.trials.values import BLANKS, key_of, listed

_ENROLLED = "(enrol+ment|enrol+ed|randomi[sz]ation|randomi[sz]ed|entry)"
# For each role, its usual names. A later pattern counts only if no column has an earlier one.
_NAMES = {
    "arm": [
        "(treatment|study|randomi[sz]ed)?(arm|group)|treatment|trt|tx|rx|allocation|assignment"
    ],
    "outcome": [
        "(primary)?outcome|response|result|success|y|improved|survived|responded|responder|cured"
    ],
    "id": ["(patient|subject|participant)?id|u?subjid|pid", "(patient|subject|participant)(no)?"],
    "block": ["block|stratum|strata"],
    "order": [
        f"{_ENROLLED}?order|seq|sequence",
        f"{_ENROLLED}(date|on)|date(of)?{_ENROLLED}",
        "date",
    ],
}
_SEARCHED = 100  # rows, for the header


@dataclass(frozen=True, eq=False, repr=False)
class TrialData:
    """What `read_trial` returns. Every tuple has a value per arm, with the control last.

    Attributes
    ----------
    log : DataFrame
        A row per patient, in order of enrollment: its `row` in the file, `arm` and `outcome`, and
        `id` and `block` if the file has them. A success is 1, and a pending outcome is NaN.
    arms : tuple of str
    response : {"binary", "normal", "exponential"}
    success : str or None
        The value that was taken as a success.
    columns : dict
        The column that was used for each role.
    notes : tuple of str
        Whatever else was decided in reading the file.
    warnings : tuple of str
        What may be a mistake, such as a death that was taken as a success.
    """

    log: pd.DataFrame
    arms: tuple[str, ...]
    response: str
    success: str | None
    columns: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def control(self) -> str:
        return self.arms[-1]

    @property
    def patients(self) -> tuple[int, ...]:
        """Those allocated, the pending too."""
        return self._count(self.log["outcome"].index >= 0)

    @property
    def pending(self) -> tuple[int, ...]:
        return self._count(self.log["outcome"].isna())

    @property
    def successes(self) -> tuple[int, ...] | None:
        """None for a continuous response."""
        return self._count(self.log["outcome"] == 1) if self.response == "binary" else None

    @property
    def reading(self) -> str:
        """How the file was understood, in words."""
        binary = f"Success is {self.success!r}."
        scale = f"The response is taken as {self.response}, and larger is better."
        used = ", ".join(f"{name!r} as the {role}" for role, name in self.columns.items())
        return " ".join(
            [
                f"Read {len(self):,} patients, with the columns {used}.",
                binary if self.response == "binary" else scale,
                f"The control is {self.control!r}.",
                *self.notes,
            ]
        )

    def __len__(self) -> int:
        return len(self.log)

    def __repr__(self) -> str:
        return "\n".join([*(f"Warning: {text}" for text in self.warnings), self.reading])

    def _places(self) -> np.ndarray:
        return pd.Index(self.arms).get_indexer(self.log["arm"])

    def _count(self, rows: Any) -> tuple[int, ...]:
        return tuple(np.bincount(self._places()[rows], minlength=len(self.arms)).tolist())

    def _as_dict(self) -> dict[str, Any]:
        names = "arms", "control", "success", "response", "patients", "successes", "pending"
        return {name: getattr(self, name) for name in (*names, "columns", "notes")}


def read_trial(
    path: Any,
    *,
    arm: str | None = None,
    outcome: str | None = None,
    success: Any = None,
    control: Any = None,
    id: str | Literal[False] | None = None,
    block: str | Literal[False] | None = None,
    order: str | Literal[False] | None = None,
    response: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> TrialData:
    """Read a CSV, TSV or XLSX file, its bytes, or a DataFrame, with a row per patient.

    The limits are 20 MB, 200,000 rows and 10 million cells, and 200 MB for an unpacked workbook.
    Whatever is ambiguous raises a `ValueError` that names the row and the option that settles it.

    Parameters
    ----------
    arm, outcome : str, optional
        The columns, if they do not have usual names. A blank or NA outcome is pending.
    success, control : optional
        The outcome that is a success, and the label of the control arm.
    id, block, order : str or False, optional
        The optional columns, found by their usual names. False ignores one. Rows are sorted by
        `order`, which holds numbers or dates, and otherwise must be in order of enrollment.
    response : {"binary", "normal", "exponential"}, optional
        By default two values are binary, and other numbers are normal.
    dayfirst, decimal, encoding, sheet : optional
        Whether 01/02/2024 is in February; "." or ","; the code page; the worksheet.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(b"arm,outcome\\nDrug,yes\\nPlacebo,no\\nDrug,\\n")
    >>> data.arms, data.patients, data.successes, data.pending
    (('Drug', 'Placebo'), (2, 1), (1, 0), (1, 0))
    """
    if response is not None:
        _checks.choice("response", response, ("binary", "normal", "exponential"))
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    if dayfirst not in (None, True, False):
        raise TypeError(f"dayfirst must be True or False, not {dayfirst!r}")
    notes: list[str] = []
    told = {"arm": arm, "outcome": outcome, "id": id, "block": block, "order": order}
    kind, tables = files.tables(path, encoding, notes)
    if sheet is not None:
        if kind != "workbook":
            raise ValueError("sheet= is for a workbook, and this is not one")
        tables = {sheet: tables[_checks.choice("sheet", sheet, tables)]}
    name, header, rows = _table(kind, tables, told, notes)
    places = {role: _column(header, role, told[role]) for role in told}
    if len(rows) > files.MOST_ROWS:
        raise ValueError(f"the log has {len(rows):,} rows, and the limit is {files.MOST_ROWS:,}")
    width = max(at for at, text in enumerate(header) if text) + 1 if kind == "text" else 10**9
    for row, cells in rows:
        if any(cells[max(width, len(header)) :]) or (kind == "text" and len(cells) == 1):
            raise ValueError(
                f"row {row} has {len(cells)} cell(s), and the header has {len(header)}. Check for "
                "a note under the table, or for an unquoted comma."
            )
    cells_of = {
        role: [(row, cells[at] if at < len(cells) else "") for row, cells in rows]
        for role, at in places.items()
        if at is not None
    }
    if places["arm"] == places["outcome"]:
        raise ValueError("arm and outcome must be two different columns")
    _check_ids(cells_of.get("id", ()))
    arms, on = values.arms_of(cells_of["arm"], control, notes)
    # In a file with commas between its cells, and no comma within one, a point is a decimal point.
    if decimal is None and name != ";" and not any("," in x for _, x in cells_of["outcome"]):
        decimal = "."
    response, taken, outcomes = values.outcomes_of(cells_of["outcome"], success, response, decimal)

    log = pd.DataFrame({"row": np.array([row for row, _ in rows], int)})
    if "id" in cells_of:
        log["id"] = [str(text) for _, text in cells_of["id"]]
    log["arm"], log["outcome"] = [arms[at] for at in on], np.array(outcomes, float)
    if "block" in cells_of:
        blocks = values.spellings(cells_of["block"])
        if blank := [row for row, text in cells_of["block"] if key_of(text) in BLANKS]:
            raise ValueError(f"row {blank[0]} has no block: fill it in, or give block=False")
        log["block"] = [blocks[key_of(text)] for _, text in cells_of["block"]]
    if "order" in cells_of:
        sequence = values.order_of(cells_of["order"], dayfirst)
        if sequence != sorted(sequence):
            notes.append("The rows were sorted into that order.")
        log = log.iloc[sequence].reset_index(drop=True)
    columns = {role: str(header[at]) for role, at in places.items() if at is not None}
    return TrialData(log, tuple(arms), response, taken, columns, tuple(notes))


def michigan_ecmo() -> pd.DataFrame:
    """The Michigan ECMO trial (Bartlett and others, 1985), run by randomized play-the-winner."""
    arms = ["ECMO", "Control", *["ECMO"] * 10]
    outcomes = ["yes" if arm == "ECMO" else "no" for arm in arms]
    return pd.DataFrame({"patient": range(1, 13), "arm": arms, "survived": outcomes})


def _table(
    kind: str, tables: dict[str, files.Rows], told: dict[str, Any], notes: list[str]
) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """The one sheet or delimiter that gives a header with an arm and an outcome, and its rows."""
    found, failure = {}, None
    widest: list[str] = []
    for name, rows in tables.items():
        try:
            for skipped, (number, cells) in enumerate(islice(rows, _SEARCHED)):
                widest = max(widest, [cell for cell in cells if cell], key=len)
                if all(_matches(cells, role, told[role]) for role in ("arm", "outcome")):
                    found[name] = skipped, number, cells
                    break
        except ValueError as error:  # perhaps only because this is the wrong delimiter
            failure = error
    if not found:
        if failure or not widest:
            raise failure or ValueError("the log is empty")
        role = "outcome" if _matches(widest, "arm", told["arm"]) else "arm"
        asked = f"no column is called {told[role]!r}." if told[role] else f"which is the {role}?"
        raise ValueError(f"{asked} Give {role}= as one of the columns {listed(widest)}")
    if kind == "workbook" and len(found) > 1:
        raise ValueError(f"several sheets look like a log: give sheet= as one of {listed(found)}")
    name = max(found, key=lambda each: len(found[each][2]))
    skipped, number, header = found[name]
    if skipped:
        notes.append(f"The header is in row {number}, and what is above it was not read.")
    if kind == "workbook" and len(tables) > 1:
        notes.append(f"The sheet is {name!r}.")
    return name, header, list(tables[name])


def _matches(header: list[str], role: str, told: Any) -> list[int]:
    if told is False:
        return []
    if told is not None:
        wanted = files.text_of(told)
        exact = [at for at, text in enumerate(header) if text == wanted]
        return exact or [at for at, text in enumerate(header) if key_of(text) == key_of(wanted)]
    bare = [re.sub(r"[\W_]", "", text.casefold()) for text in header]
    hits = ([at for at, x in enumerate(bare) if re.fullmatch(names, x)] for names in _NAMES[role])
    return next(filter(None, hits), [])


def _column(header: list[str], role: str, told: Any) -> int | None:
    places = _matches(header, role, told)
    if len(places) > 1:
        names = listed(header[at] for at in places)
        raise ValueError(f"the {role} could be any of the columns {names}: give {role}=, or rename")
    if told and not places:
        raise ValueError(f"no column is called {told!r}. Give {role}= as one of {listed(header)}")
    return places[0] if places else None


def _check_ids(column: values.Column) -> None:
    first: dict[str, int] = {}
    for row, text in column:
        if text and first.setdefault(key_of(text), row) != row:
            raise ValueError(
                f"row {row} repeats the patient id {text[:40]!r} of row {first[key_of(text)]}: "
                "correct it, or give id=False"
            )
