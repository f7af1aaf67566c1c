"""Reading a trial's log: a row per patient."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from rarlab.analysis.logs import blanks, decoding, files, patients, times
from rarlab.analysis.logs.arms import allocated, arms_of
from rarlab.analysis.logs.arrivals import dates_of, without_idle_dates
from rarlab.analysis.logs.columns import PLAIN_BLOCK, Table, notes_of_rivals, roles_of
from rarlab.analysis.logs.harms import warnings_of_direction, warnings_of_event, warnings_of_levels
from rarlab.analysis.logs.header import table_of
from rarlab.analysis.logs.kinds import Expected, kind_of, refuse_inapplicable
from rarlab.analysis.logs.levels import listed_levels, ordinal_outcomes
from rarlab.analysis.logs.missing import detector
from rarlab.analysis.logs.order import notes_of_numbers, order_of
from rarlab.analysis.logs.outcomes import outcomes_of
from rarlab.analysis.logs.values import Remarks, code_of, key_of, spellings
from rarlab.model.responses.contract import Response
from rarlab.model.responses.ordinal import ORDINAL
from rarlab.model.responses.survival import SURVIVAL
from rarlab.support import checks
from rarlab.support.messages import Refusal, give
from rarlab.support.words import BLANKS


@dataclass(frozen=True, eq=False, repr=False)
class TrialData:
    """What `read_trial` returns. Every tuple has a value per arm, with the control last.

    Attributes
    ----------
    log : DataFrame
        A row per patient, in order of enrollment: its `row` in the file, `arm` and `outcome`, and
        `id` and `block`, the stratum, if the file has them. A success is 1, and a pending
        outcome is NaN. With `seen=` it has the dates `randomized` and `seen`. An ordinal outcome
        is the number of its level, from 1. A survival outcome is the time followed, and `event`
        says whether that ended in the event.
    arms : tuple of str
    response : {"binary", "normal", "exponential", "ordinal", "survival"}
    success : str or None
        The value that was taken as a success, or as the event. Several are joined by "or".
    columns : dict
        The column that was used for each role. That of the times is the "outcome".
    notes : tuple of str
        Whatever else was decided in reading the file, with the order that was used.
    warnings : tuple of str
        What may be a mistake, such as a death that was taken as a success.
    levels : tuple of str or None
        The labels of an ordinal outcome, from the lowest up.
    """

    log: pd.DataFrame
    arms: tuple[str, ...]
    response: Response
    success: str | None
    columns: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    levels: tuple[str, ...] | None = field(default=None, kw_only=True)
    _better: str = field(default="higher", kw_only=True)
    # The warning that is due when higher is better, or when lower is.
    _directions: dict[str, str] = field(default_factory=dict, kw_only=True)
    # Which of "control", "arms" and "response" the user gave, and so were not guessed.
    _stated: frozenset[str] = field(default=frozenset(), kw_only=True)
    # For a record of looks: the options that were given, and what each label became.
    _options: dict[str, Any] = field(default_factory=dict, kw_only=True)
    _coding: dict[str, int] = field(default_factory=dict, kw_only=True)
    # Where a column that seemed to hold the strata is blank, if it was left out for that reason.
    _blank_stratum: str = field(default="", kw_only=True)
    # The rows whose time of 0 stands for none.
    _untimed: frozenset[int] = field(default=frozenset(), kw_only=True)

    @property
    def control(self) -> str:
        return self.arms[-1]

    @property
    def patients(self) -> tuple[int, ...]:
        """Count the patients allocated to each arm, the pending ones too."""
        return self._count(self.log["outcome"].index >= 0)

    @property
    def pending(self) -> tuple[int, ...]:
        return self._count(self.log["outcome"].isna())

    @property
    def successes(self) -> tuple[int, ...] | None:
        """None unless the response is binary."""
        if self.response.is_measured or self.response.is_ratio:
            return None
        return self._count(self.log["outcome"] == 1)

    @property
    def reading(self) -> str:
        """Say in words how the file was understood."""
        roles = {role: role for role in self.columns} | {"seen": "outcome's date"}
        if self.response.is_timed:
            roles |= {"outcome": "time", "event": "flag"}
        used = ", ".join(f"{name!r} as the {roles[role]}" for role, name in self.columns.items())
        return " ".join(
            [
                f"Read {len(self):,} patients, with the columns {used}.",
                self._meaning(),
                f"The control is {self.control!r}.",
                *self.notes,
            ]
        )

    def __len__(self) -> int:
        return len(self.log)

    def __repr__(self) -> str:
        return "\n".join([*(f"Warning: {text}" for text in self.warnings), self.reading])

    def _meaning(self) -> str:
        is_lower = self._better == "lower"
        if self.response.is_timed:
            events = int(self.log["event"].sum())
            return (
                f"A time ended in the event where {self.columns['event']!r} is {self.success!r}, "
                f"in {events:,} of the patients, and the others are censored. "
                f"{'Shorter' if is_lower else 'Longer'} times are better."
            )
        if self.levels:
            levels = ", ".join(map(repr, self.levels))
            return f"The levels, from the lowest up, are {levels}, and {self._better} is better."
        if self.response.is_measured:
            good = "smaller" if is_lower else "larger"
            return f"The response is taken as {self.response}, and {good} is better."
        if is_lower:
            return f"The event is {self.success!r}, and fewer are better."
        return f"Success is {self.success!r}."

    def _count(self, rows: Any) -> tuple[int, ...]:
        return tuple(np.bincount(arm_numbers(self)[rows], minlength=len(self.arms)).tolist())


def arm_numbers(data: TrialData) -> np.ndarray:
    """Return each patient's arm as its place in `data.arms`."""
    return pd.Index(data.arms).get_indexer(data.log["arm"])


def as_it_was(data: TrialData, outcomes: np.ndarray) -> TrialData:
    """Return the log's first patients, one for each of these outcomes."""
    return replace(data, log=data.log[: len(outcomes)].assign(outcome=outcomes))


def plain_values(data: TrialData) -> dict[str, Any]:
    names = "arms", "control", "success", "response", "patients", "successes", "pending"
    scale = ["levels"] if data.levels else []
    return {name: getattr(data, name) for name in (*names, *scale, "columns", "notes", "warnings")}


def reworded(data: TrialData, change: Callable[[str], str]) -> TrialData:
    """Return the log with the text of its notes and warnings changed."""
    return replace(
        data,
        notes=tuple(map(change, data.notes)),
        warnings=tuple(map(change, data.warnings)),
        _directions={better: change(text) for better, text in data._directions.items()},
    )


def read_trial(
    path: Any,
    *,
    arm: str | None = None,
    outcome: str | None = None,
    success: Any = None,
    control: Any = None,
    id: str | Literal[False] | None = None,
    block: str | Sequence[str] | Literal[False] | None = None,
    order: str | Literal[False] | None = None,
    response: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Any = None,
    arms: Any = None,
    where: Mapping[str, Any] | None = None,
    seen: str | None = None,
    blank: Any = None,
    strata: str | Sequence[str] | Literal[False] | None = None,
    levels: Sequence[Any] | None = None,
    time: str | None = None,
    event: str | None = None,
) -> TrialData:
    """Read a trial's log from a CSV, TSV, XLSX, SAS, Stata or SPSS file, its bytes, or a DataFrame.

    The limits are 20 MB, 200,000 rows and 10 million cells, and 200 MB once a file is unpacked.
    Whatever is ambiguous raises a `ValueError` that names the row and the option that settles it.

    Parameters
    ----------
    path : path, bytes or DataFrame
        The log, with a row for each patient.
    arm, outcome : str, optional
        The columns, if they do not have usual names. A blank or NA outcome is pending.
    success, control : optional
        The outcome that is a success, or a list of them, and the label of the control arm.
        For a time to an event, `success` is the value of the flag that is the event.
    id, block, order : str or False, optional
        The optional columns, found by their usual names. False ignores one. Rows are sorted by
        `order`, which holds numbers or dates, and otherwise must be in order of enrollment.
    response : {"binary", "normal", "exponential", "ordinal", "survival"}, optional
        By default two values are binary, and other numbers are normal unless they look like codes.
        A time with a flag, such as ADaM's AVAL with CNSR, is survival.
    dayfirst, decimal, encoding, sheet : optional
        Whether 01/02/2024 is in February; "." or ","; the code page; the worksheet, or the data
        set of a SAS transport file.
    missing : optional
        A code for "no outcome", such as -99, or a list of them. Those patients are pending.
        False takes every value that is not blank as an outcome, even if it looks like a code.
    arms : list, optional
        The arms to keep, in their order. Rows with another arm, or with none, are left out. The
        last is the control, unless `control` or a name such as Placebo tells otherwise.
    where : dict, optional
        The rows to keep, as `{column: value}` or `{column: [values]}`. A column that tells one
        patient's rows apart, such as the visit, chooses the row that has the outcome.
    seen : str, optional
        The column of the dates on which outcomes became known. It needs a column of randomization
        dates. An outcome then counts from the first randomization after its date. Beside a time,
        it is the date of the event or of the last contact.
    blank : optional
        The outcome that an empty cell stands for, such as "N" in a flag that is "Y" or blank. NA,
        "pending" and the codes in `missing` are still pending. With a time, it is for the flag.
    strata : str, list of str or False, optional
        Another name for `block`: the column that has each patient's stratum. Several columns are
        crossed, which gives labels such as "Leeds / Severe".
    levels : list, optional
        The 2 to 40 possible outcomes of an ordinal response, from the lowest up. Without them,
        `response="ordinal"` orders numbers by value.
    time, event : str, optional
        The columns of a survival response: the time followed, and the flag of the event or of
        censoring. A patient with no time yet has been followed for 0. If neither the flag's name
        nor its values tell which is the event, `success` must.

    Examples
    --------
    >>> import rarlab as rl
    >>> data = rl.read_trial(b"arm,outcome\\nDrug,yes\\nPlacebo,no\\nDrug,\\n")
    >>> data.arms, data.patients, data.successes, data.pending
    (('Drug', 'Placebo'), (2, 1), (1, 0), (1, 0))
    """
    of_kinds = {"levels": levels, "time": time, "event": event, "outcome": outcome}
    of_kinds |= {"success": success, "seen": seen}
    kind, is_stated = kind_of(response, of_kinds)
    refuse_inapplicable(kind, of_kinds)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if dayfirst not in (None, True, False):
        raise TypeError(f"dayfirst must be True or False, not {dayfirst!r}")
    remarks, block = Remarks(), strata_option(block, strata)
    told = {"arm": arm, "outcome": outcome, "id": id, "block": block, "order": order}
    for role, name in (("time", time), ("event", event)):
        if isinstance(name, bool) or name == "":
            raise TypeError(f"{role} must be the name of a column, not {name!r}")
    if seen is not None:
        checks.instance("seen", seen, str, "the name of a column of dates")
        told["seen"] = seen
    if kind is SURVIVAL:
        told = times.roles(told, time, event)
    source = files.opened(path, encoding, remarks.notes)
    if sheet is not None:
        source = source.only(sheet)
    is_open = response is None and kind is None  # so the log may show itself to have times
    with decoding.advice(remarks.notes):
        if is_open and outcome is None and times.is_named_so(source, told):
            kind, told = SURVIVAL, times.roles(told, None, None)
        table = table_of(source, told, remarks.notes)
        places = roles_of(table, told | {"block": False} if isinstance(block, list) else told)
        if isinstance(block, list):
            places["block"] = patients.crossed(table, places, block)
        patients.refuse_counts(table, places)
        flag = times.censoring_column(table, places) if is_open and kind is None else None
        if flag is not None and times.has_times(
            table, places | {"event": flag}, where, missing, success
        ):
            kind, places["event"] = SURVIVAL, flag
        refuse_inapplicable(kind, of_kinds)
        # Beside a time, `success` and `blank` are values of the flag.
        valued = places.get("event", places["outcome"])
        as_filed = table.column(places["outcome"])
        filling = blanks.cell_for(blank, table.column(valued))
        scale = listed_levels(levels, as_filed)
        if kind is SURVIVAL:
            no_outcome = detector(as_filed, missing, None)
        else:
            no_outcome = detector([*as_filed, (0, filling)], missing, success, scale)
        if where is not None:
            table = patients.selected(table, places, where, remarks)
        filled: set[int] = set()
        if filling:
            table, filled = blanks.filled(table, places | {"outcome": valued}, filling)
        if "seen" in places:
            table = without_idle_dates(table, places, no_outcome)
        if id is None and "id" not in places:
            patients.warn_of_visits(table, remarks)
        outcome_name = _outcome_name(table, places["outcome"])
        table = patients.joined(table, places, no_outcome, remarks)
        table = patients.randomized(table, places, remarks)
        table = allocated(table, places, arms, control, no_outcome, remarks)
        table = replace(table, outcome=places["outcome"])
        for role, column in places.items():
            if role != "order":  # which may yet give way to another column
                table.refuse_unreadable(column)

        labels, given = arms_of(table.column(places["arm"]), control, arms, remarks)
        cells = table.column(places["outcome"])
        blanks.note_filled(table.column(valued), filled, filling, remarks)
        if blank is None and kind is not SURVIVAL:
            blanks.warn_of_flag(cells, no_outcome, remarks)
        # Without semicolons between the cells, or a comma within one, a point is a decimal point.
        plain = table.delimiter != ";" and not any("," in text for _, text in cells)
        how = {"missing": missing, "decimal": decimal or ("." if plain else None)}
        if kind is SURVIVAL:
            outcomes = times.survival_outcomes(
                table, places, no_outcome, remarks, success=success, **how
            )
            directions = warnings_of_event(table.header[valued], outcomes.success or "")
        elif kind is ORDINAL:
            outcomes = ordinal_outcomes(cells, no_outcome, remarks, levels=scale, **how)
            directions = warnings_of_levels(outcomes.levels or ())
        else:
            outcomes = outcomes_of(
                cells, no_outcome, remarks, success=success, response=kind, **how
            )
            directions = warnings_of_direction(outcome_name, outcomes.success, outcomes.good)
        blocks, blank_stratum = _blocks(table, places, block, remarks)
        sequence, sorted_by = order_of(table, places, order, dayfirst, decimal, remarks)
        remarks.notes += notes_of_numbers(table, sequence, sorted_by)
        if "seen" in places:
            values = np.array(outcomes.values, float)
            known = (values > 0 if kind is SURVIVAL else ~np.isnan(values)).tolist()
            dates, entry = dates_of(
                table, places["seen"], sorted_by, sequence, known, dayfirst, decimal
            )
            remarks.notes.append(
                f"An outcome counts from the first {table.header[entry]!r} after its date."
            )

    log = pd.DataFrame({"row": np.array([row for row, _ in table.rows], int)})
    if "id" in places:
        log["id"] = [str(code_of(text)) for _, text in table.column(places["id"])]
    log["arm"], log["outcome"] = given, np.array(outcomes.values, float)
    if outcomes.events is not None:
        log["event"] = np.array(outcomes.events, bool)
    if blocks is not None:
        log["block"] = blocks
    log = log.iloc[sequence].reset_index(drop=True)
    if "seen" in places:
        log = log.join(dates)
    used = places | {"block": None if blocks is None else places["block"], "order": sorted_by}
    preferred = places if sorted_by is None else places | {"order": sorted_by}
    remarks.notes += notes_of_rivals(table, preferred)
    if outcomes.response.is_measured:
        remarks.warnings += times.warnings_of_censoring(table)
    stated = {"control": control, "arms": arms, "response": kind if is_stated else None}
    options = told | stated | {"success": success, "missing": missing, "blank": blank}
    options |= {"dayfirst": dayfirst, "decimal": decimal, "where": where, "levels": scale or None}
    options["response"] = None if isinstance(response, Expected) else response
    roles = "arm", "outcome", "event", "id", "block", "order", "seen"
    return TrialData(
        log,
        tuple(labels),
        outcomes.response,
        outcomes.success,
        {role: str(table.header[at]) for role in roles if (at := used.get(role)) is not None},
        tuple(remarks.notes),
        tuple(filter(None, [directions.get("higher"), *remarks.warnings])),
        _directions=directions,
        _stated=frozenset(name for name, value in stated.items() if value is not None),
        _options=options,
        _blank_stratum=blank_stratum,
        _coding=outcomes.coding,
        _untimed=frozenset(compress((row for row, _ in table.rows), outcomes.untimed or ())),
        levels=outcomes.levels,
    )


def strata_option(block: Any, strata: Any) -> Any:
    """Return the one that was given. Several columns come as a list."""
    if block is not None and strata is not None:
        raise ValueError("strata is another name for block: give only one of them")
    given = strata if block is None else block
    if isinstance(given, Set | Mapping):
        raise TypeError(f"the columns of the strata must be a list, in order, not {given!r:.80}")
    if not pd.api.types.is_list_like(given):
        return given
    return names[0] if len(names := list(given)) == 1 else names


def michigan_ecmo() -> pd.DataFrame:
    """Return the log of the Michigan ECMO trial (Bartlett and others, 1985), run by an urn."""
    arms = ["ECMO", "Control", *["ECMO"] * 10]
    outcomes = ["yes" if arm == "ECMO" else "no" for arm in arms]
    return pd.DataFrame({"patient": range(1, 13), "arm": arms, "survived": outcomes})


def _outcome_name(table: Table, at: int) -> str:
    """Return the outcome column's name, or for ADaM's AVAL that of the parameter which it holds."""
    if at in table.like("avalc?"):
        for place in (*table.like("param"), *table.like("paramcd")):
            if len(names := {cells[place] for _, cells in table.rows if cells[at]}) == 1:
                return names.pop()
    return table.header[at]


def _blocks(
    table: Table, places: dict[str, int], told: Any, remarks: Remarks
) -> tuple[list[str] | None, str]:
    """Return each patient's block or stratum, or else where a guessed column of them is blank."""
    if "block" not in places:
        return None, ""
    column, name = table.column(places["block"]), table.header[places["block"]]
    labels = spellings(column)
    if not BLANKS & labels.keys():
        return [labels[key_of(text)] for _, text in column], ""
    row = next(row for row, text in column if key_of(text) in BLANKS)
    if told or places["block"] in table.like(PLAIN_BLOCK):
        raise Refusal(
            f"row {row} has no block or stratum in {name!r}: fill it in, or if the trial has no "
            "strata, ",
            give("block", False),
        )
    blank = f"{name!r} is blank in row {row}"
    remarks.warnings.append(f"{blank}, so it was not used as the strata.")
    return None, blank
