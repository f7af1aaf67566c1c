"""A log's arms: which labels are arms, which are the same arm, and which is the control."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

from rarlab.analysis.logs.columns import Table
from rarlab.analysis.logs.values import (
    Column,
    Remarks,
    key_of,
    named,
    one_slip_apart,
    quoted,
    rows_listed,
    words_of,
)
from rarlab.model.responses.scenario import ARMS
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import BLANKS

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "overall", "all"}
_SYNONYMS = [
    {"control", "controls", "ctrl", "ctl"},
    {"placebo", "pbo"},
    {"standard care", "standard of care", "soc"},
]
_CONTROLS = {"sham", "comparator", "reference", "standard", "usual care", "conventional"}.union(
    *_SYNONYMS
)
_NOT_RANDOMIZED = re.compile(
    r"screen(ing)? ?fail(ure|ed)?s?|failed screening|scrnfail|notassgn|ineligible|excluded"
    r"|(not|non|un) ?(yet )?(randomi[sz]ed|assigned|allocated|enrol+ed|eligible)"
)
_NO_ARM = re.compile(r"[-–—?]+|-9\d+|999+|unknown|##user_missing_\d+##")


def is_control_name(label: str) -> bool:
    return words_of(label) in _CONTROLS


class NoSuchControlError(Refusal):
    """The label that was given as the control is not in the log."""


def no_patient_yet(arm: str) -> str:
    return f"The arm {arm!r} has no patient yet."


def allocated(
    table: Table,
    places: dict[str, int],
    arms: Any,
    control: Any,
    no_outcome: Callable[[str], bool],
    remarks: Remarks,
) -> Table:
    """Return the patients who were given an arm, and if `arms` is given, one of those."""
    column = table.column(places["arm"])
    texts, controls = {text for _, text in column}, _named("control", control, column)
    others = {text for text in texts if not text or arm_key(text) not in controls}
    blank = {text for text in others if is_no_arm(text)}
    out = blank | {text for text in others if _NOT_RANDOMIZED.fullmatch(words_of(text))}
    if arms is None:
        for (row, text), (_, outcome) in zip(column, table.column(places["outcome"]), strict=True):
            if text in blank and not no_outcome(outcome):
                raise Refusal(
                    f"row {row} has no arm, but has an outcome: fill it in, or ",
                    give("arms"),
                    " the arms to keep",
                )
    else:
        wanted, present = _named("arms", arms, column), set(map(arm_key, texts))
        if len(wanted) < 2:
            raise Refusal(Setting("arms"), f" needs two or more of {quoted(sorted(texts - out))}")
        dropped = {text for text in texts if arm_key(text) not in wanted}
        if dropped - out and (absent := [wanted[key] for key in wanted if key not in present]):
            raise Refusal(
                f"no row has the arm {absent[0]!r}. ",
                Setting("arms", verb="Give"),
                f" from {quoted(sorted(texts - out))}",
            )
        _refuse_misspellings([x for x in column if x[1] not in out], set(wanted))
        out = dropped
    if not out:
        return table
    why = "no arm" if out <= blank else f"the arm {quoted(sorted(out - blank))}"
    why += " or none" if out & blank and out - blank else ""
    rows = [row for row, text in column if text in out]
    remarks.notes.append(f"Left out, with {why}: {rows_listed(rows)}.")
    return replace(table, rows=[x for x in table.rows if x[1][places["arm"]] not in out])


def arms_of(
    column: Column, control: Any, arms: Any, remarks: Remarks
) -> tuple[list[str], list[str]]:
    """Return the labels, with the control last, and each row's label."""
    counts = Counter(text for _, text in column)
    keys = {text: arm_key(text) for text in counts}
    labels: dict[str, str] = {}
    for text, _ in counts.most_common():
        label = labels.setdefault(keys[text], str(text))
        if key_of(label) != key_of(text):
            remarks.notes.append(f"The arm {text!r} was read as {label!r}.")
        if arms is None and key_of(text).rstrip(":") in _SUMMARIES:
            row = next(row for row, each in column if each == text)
            raise Refusal(
                f"row {row} has {text!r} as its arm: delete it if it is not a patient, or ",
                give("arms"),
                " the arms to keep",
            )
    stated = _named("arms", sorted(arms, key=str) if isinstance(arms, set) else arms, column)
    labels = stated | labels
    if len(labels) > len(ARMS):
        raise Refusal(
            f"the arm column has over {len(ARMS)} values, {quoted(labels.values())}: ",
            give("arm"),
            " another column, or ",
            Setting("arms"),
            " the arms to keep",
        )
    if arms is None:
        _refuse_misspellings(column, set())
    chosen, labels = _control(labels, control, column, bool(stated))
    in_order = labels if stated else sorted(labels, key=lambda key: key_of(labels[key]))
    order = [*(key for key in in_order if key != chosen), chosen]
    if len(order) == 1:
        labels["\0"], order = "treatment", ["\0", chosen]
    given = [labels[keys[text]] for _, text in column]
    for label in (labels[key] for key in order):
        if label not in given:
            remarks.notes.append(no_patient_yet(label))
        elif arms is None and len(order) > 2 and given.count(label) == 1:
            row = column[given.index(label)][0]
            extends = any(len(key) > 3 and key in arm_key(label) != key for key in order)
            told = remarks.warnings if extends else remarks.notes
            told.append(f"The arm {label!r} is only in row {row}. Is it misspelled?")
    return [labels[key] for key in order], given


def is_no_arm(text: str) -> bool:
    return key_of(text) in BLANKS or _NO_ARM.fullmatch(key_of(text)) is not None


def arm_key(text: str) -> str:
    """Return what "Drug A", "drug-a" and "DrugA." share, but not "1-5" and "15"."""
    gap = r"(?<=[^\W\d_])[-_ ]+(?=\w)|(?<=\d)[-_ ]+(?=[^\W\d_])|(?<=\w)\.$"
    return re.sub(gap, "", key_of(text))


def _named(option: str, given: Any, column: Column) -> dict[str, str]:
    return {arm_key(text): text for text in named(option, given, column).values()}


def _control(
    labels: dict[str, str], control: Any, column: Column, in_order: bool
) -> tuple[str, dict[str, str]]:
    """Return the control's key, and the labels with those of arms that have no patient yet."""
    if control is not None:
        told = _named("control", control, column)
        if len(told) != 1 or (len(labels) > 1 and not told.keys() <= labels.keys()):
            raise NoSuchControlError(
                Setting("control", control), f" is not one of {quoted(labels.values())}"
            )
        return min(told), told | labels
    usual = [key for key, label in labels.items() if _bare(label) in _CONTROLS]
    letters = {re.sub(r"^(arm|group|treatment)(?=.$)", "", key): key for key in labels}
    if len(usual) == 1:
        return usual[0], labels
    if len(labels) > 1 and sorted(letters) == list(ARMS[: len(labels)]):
        return letters[max(letters)], labels
    if in_order:
        return [*labels][-1], labels
    if set(labels) <= {"a", "b"}:
        return "b", {"a": "A", "b": "B"}
    if len(labels) == 1 and set(letters) <= {"a", "b"}:
        return letters.get("b", "b"), labels if "b" in letters else labels | {"b": "B"}
    raise Refusal(
        Message(
            "which arm is the control? ",
            Setting("control", verb="Give"),
            f" as one of {quoted(labels.values())}",
        )
        + (", or as the label of the arm that has no patient yet" if len(labels) == 1 else "")
    )


def _bare(label: str) -> str:
    return " ".join(re.sub(r"\b(arm|group)\b|[\W\d_]", " ", key_of(label)).split())


def _refuse_misspellings(column: Column, confirmed: set[str]) -> None:
    """Refuse two labels that seem to be one arm, unless both or neither are among those named."""
    common = [text for text, _ in Counter(text for _, text in column).most_common(50)]
    for usual, rare in combinations(common, 2):
        asked = not confirmed or (arm_key(usual) in confirmed) != (arm_key(rare) in confirmed)
        if asked and arm_key(usual) != arm_key(rare) and _alike(usual, rare):
            row = next(row for row, text in column if text == rare)
            raise Refusal(
                f"row {row} has the arm {rare!r}, which looks like {usual!r}: correct it, or "
                "if they are different arms, ",
                give("arms"),
                " with both",
            )


def _alike(first: str, second: str) -> bool:
    if any({key_of(first), key_of(second)} <= names for names in _SYNONYMS):
        return True
    one, other = words_of(first).split(), words_of(second).split()
    differing = [pair for pair in zip(one, other, strict=False) if pair[0] != pair[1]]
    # Regimens such as ABVD and AVD, and codes such as DRUGA and DRUGB, differ in a letter.
    acronyms = first.isupper() and second.isupper() and min(len(first), len(second)) < 6
    return (
        len(one) == len(other)
        and len(differing) == 1
        and not acronyms
        and differing[0][0][:-1] != differing[0][1][:-1]
        and one_slip_apart(*differing[0])
    )
