"""Reading a log as its Trial has it: with its arms in order, its response and its direction."""

from dataclasses import replace
from typing import Any

import numpy as np

from rarlab.analysis.logs.arms import NoSuchControlError, arm_key, is_control_name, no_patient_yet
from rarlab.analysis.logs.kinds import Expected
from rarlab.analysis.logs.levels import by_value, coding_of
from rarlab.analysis.logs.reading import TrialData, read_trial
from rarlab.analysis.logs.times import ignored_censoring
from rarlab.analysis.logs.values import Remarks, quoted
from rarlab.model.responses.contract import response_of
from rarlab.model.responses.normal import NORMAL
from rarlab.model.responses.ordinal import ORDINAL
from rarlab.model.responses.scenario import ARMS
from rarlab.model.responses.strata import label_key
from rarlab.model.trial import Trial, arms_in_settings
from rarlab.support import checks
from rarlab.support.messages import Message, Refusal, Setting, give
from rarlab.support.words import listed


def read_with(path: Any, design: Any, **options: Any) -> TrialData:
    """Read a log as a Trial's response, and let its labels tell which arm is the control."""
    if isinstance(design, Trial) and design.response and options.get("response") is None:
        options["response"] = Expected(response_of(design.response))
    labels = design.arms if isinstance(design, Trial) else None
    if isinstance(labels, tuple) and options.get("control") is None:
        for label in reversed(labels):  # the control may have no patient yet
            try:
                options["control"] = label
                data = read_trial(path, **options)
            except NoSuchControlError:
                continue
            return read_for(replace(data, _stated=data._stated - {"control"}), design)
        del options["control"]
    return read_for(read_trial(path, **options), design)


def read_for(data: TrialData, design: Any) -> TrialData:
    """Return the log as a Trial sees it. A design alone takes higher responses as better."""
    checks.instance("data", data, TrialData, "read_trial(path)")
    better = design.better if isinstance(design, Trial) else "higher"
    others = [text for text in data.warnings if text != data._directions.get(data._better)]
    warnings = tuple(filter(None, [data._directions.get(better), *others]))
    data = replace(data, warnings=warnings, _better=better)
    if isinstance(design, Trial):
        data = _with_response(_with_arms(data, design.arms), design.response)
        data = _with_strata(data, design.strata)
    return _with_order_checked(data, design)


def _with_arms(data: TrialData, arms: int | tuple[str, ...] | None) -> TrialData:
    found = listed(map(repr, data.arms))
    if not isinstance(arms, tuple):
        if arms not in (None, len(data.arms)):
            raise ValueError(
                f"the Trial has {arms} arms, and the log has {len(data.arms)}: {found}. If an arm "
                "has no patient yet, give every label as the Trial's arms, or the log's."
            )
        return data
    labels = {arm_key(mark + each): each for mark in ("'", "") for each in arms}
    for label in data.log["arm"].unique():
        if arm_key(label) not in labels:
            row = data.log["row"][data.log["arm"] == label].iloc[0]
            raise ValueError(
                f"row {row} has the arm {label!r}, and the Trial's arms are "
                f"{listed(map(repr, arms))}"
            )
    if "control" in data._stated and arm_key(data.control) != arm_key(arms[-1]):
        raise ValueError(f"the Trial's control is {arms[-1]!r}, and the log's is {data.control!r}")
    log = data.log.assign(arm=[labels[arm_key(each)] for each in data.log["arm"]])
    notes = [each for each in data.notes if each not in map(no_patient_yet, data.arms)]
    notes += [no_patient_yet(x) for x in arms if x not in set(log["arm"])]
    if (named := [*filter(is_control_name, arms[:-1])]) and not is_control_name(arms[-1]):
        warning = (
            f"The Trial's control is {arms[-1]!r}, since that is the last of its arms. If "
            f"{named[0]!r} is the control, put it last."
        )
        data = replace(data, warnings=tuple(dict.fromkeys([warning, *data.warnings])))
    return replace(data, log=log, arms=arms, notes=tuple(notes), _stated=data._stated | {"arms"})


def _with_strata(data: TrialData, strata: tuple[str, ...] | None) -> TrialData:
    """Spell each patient's stratum as the Trial does."""
    if not strata:
        return data
    if data._blank_stratum:
        raise ValueError(f"{data._blank_stratum}, and the Trial has strata: fill it in")
    if "block" not in data.log:
        raise Refusal(
            f"the Trial's strata are {quoted(strata)}, and the log has no column of them: ",
            give("block"),
            ", with one column or several to cross",
        )
    # An allocation list has an apostrophe before a label that a spreadsheet would change.
    labels = {label_key(mark + each): each for mark in ("'", "") for each in strata}
    for row, label in zip(data.log["row"], data.log["block"], strict=True):
        if label_key(label) not in labels:
            raise Refusal(
                f"row {row} has the stratum {label!r:.80} in {data.columns['block']!r}, and the "
                f"Trial's strata are {quoted(strata)}. Correct it, or if the strata are in other "
                "columns or cross them in another order, ",
                give("block"),
            )
    own = [labels[label_key(each)] for each in data.log["block"]]
    return replace(data, log=data.log.assign(block=own))


def _with_response(data: TrialData, response: str | None) -> TrialData:
    if response is None or (kind := response_of(response)) is data.response:
        return data
    if "response" not in data._stated:
        if data.response.is_timed and kind.is_measured:
            data = _without_censoring(data)
        elif kind is ORDINAL and (data.response.is_measured or data.log["outcome"].isna().all()):
            return _as_levels(data)
    if kind.is_ratio or data.response.is_ratio:
        raise Refusal(
            f"the Trial's responses are {response}, and the log's were read as {data.response}: ",
            give("response", str(kind)),
            " in reading it",
        )
    # Numbers are only guessed to be normal, and a log without outcomes could be anything.
    outcomes = data.log["outcome"].dropna()
    fits = data.response.is_measured and kind.is_measured and not kind.impossible(outcomes).any()
    if "response" in data._stated or not (fits or outcomes.empty):
        raise ValueError(f"the Trial's responses are {response}, and the log's are {data.response}")
    return replace(data, response=kind)


def _without_censoring(data: TrialData) -> TrialData:
    """Take times as measurements, as `read_trial` does if it is told that they are."""
    outcomes = data.log["outcome"].mask(data.log["row"].isin(data._untimed))
    warnings = [each for each in data.warnings if each not in data._directions.values()]
    if not data.log["event"][outcomes.notna()].all():
        warnings.append(ignored_censoring(data.columns["event"]))
    return replace(
        data,
        log=data.log.drop(columns="event").assign(outcome=outcomes),
        response=NORMAL,
        success=None,
        columns={role: name for role, name in data.columns.items() if role != "event"},
        warnings=tuple(warnings),
        _directions={},
        _coding={},
    )


def _as_levels(data: TrialData) -> TrialData:
    remarks, log = Remarks(list(data.notes), list(data.warnings)), data.log.copy()
    known = log["outcome"].notna()
    rows, numbers = log["row"][known].tolist(), log["outcome"][known].tolist()
    levels, found = by_value(rows, numbers, remarks, {})
    log.loc[known, "outcome"] = np.array(found, float)
    return replace(
        data,
        log=log,
        response=ORDINAL,
        success=None,
        levels=tuple(levels),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
        _coding=coding_of(levels),
    )


def _with_order_checked(data: TrialData, design: Any) -> TrialData:
    """Warn if settings by arm would go to arms that nobody put in order."""
    if design is None or len(data.arms) < 3 or "arms" in data._stated:
        return data
    lettered = [arm_key(each)[-1:] for each in data.arms[:-1]] == [*ARMS[: len(data.arms) - 1]]
    if lettered or not arms_in_settings(design):
        return data
    warning = Message(
        f"The settings for each arm were given to {listed(map(repr, data.arms))}, in "
        "that order, which was guessed. State it by ",
        Setting("arms"),
        " in the Trial or in read_trial.",
    )
    return replace(data, warnings=tuple(dict.fromkeys([*data.warnings, warning])))
