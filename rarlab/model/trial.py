"""What a protocol fixes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from itertools import islice, pairwise
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rarlab.model.calibration import Calibration, TypeIError, adopt_calibration
from rarlab.model.designs.contract import Design, check_suited, usual_procedure, usual_response_of
from rarlab.model.hypothesis import SIDES, Hypothesis, RatioHypothesis
from rarlab.model.inference.contract import OWN_TESTS, Test, for_response
from rarlab.model.inference.z_tests import Score
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.scenario import ARMS, Scenario
from rarlab.model.responses.strata import checked_labels
from rarlab.model.responses.survival import SURVIVAL
from rarlab.model.saving import save_trial
from rarlab.model.stopping.contract import MOST_LOOKS, Schedule, Stopping
from rarlab.model.stopping.monitor import AFTER_WIN
from rarlab.support import checks, storage
from rarlab.support.messages import Refusal, message_of, the_design

LARGEST_N = 10**18


class UnsuitedError(Refusal):
    """A Trial's settings are valid, but its design cannot run with them."""


@dataclass(frozen=True)
class Trial:
    """A design, with everything else that the protocol fixes.

    Every call that takes a design takes a Trial, or a dict of them, and then needs no `n` or
    `test`. Use `dataclasses.replace` to change a setting.

    Parameters
    ----------
    design : Design
    n : int
        The number of patients.
    test : Test, optional
        The final test. By default it is `CMH()` for a design that adapts in blocks, and otherwise
        `Wald()`, or `Score()` in `compare` and under `Spending`. `Posterior` takes none. Ordinal
        responses take `Rank()`, and times to an event `LogRank()`.
    update_every : int or "looks"
        The allocation probabilities change only at multiples of this many patients. From the end
        of the burn-in to the next multiple, the arms are equally likely. `CMH` has a table for
        each such group. With "looks", they change at the looks alone.
    adjust : {"holm", "bonferroni", "none"}
        With more than two arms, how the tests against the control allow for one another. Under
        `Spending` the first two are both Bonferroni's.
    better : {"higher", "lower"}
        Which responses are the good ones. With "lower", as for deaths, a design treats a 0 as its
        success, or −y as its response. Rates, means, effects and a test's `alternative` stay on
        your own scale.
    looks : int or sequence of int
        The number of equally spaced analyses, at most 200, or the patients allocated at each. The
        last is always at n, and waits for every response.
    stopping : Spending or Posterior, optional
        The rule that is applied at each look.
    arms : int or sequence of str, optional
        The number of arms, or their labels with the control last. Ratios and priors go to the arms
        in that order. A scenario or a log that has other arms is refused.
    response : {"binary", "normal", "exponential", "ordinal", "survival"}, optional
        A scenario or a log that has another kind is refused. `calibrate` fills in both of these
        with what it assumed.
    count : {"allocated", "outcomes"}
        With "outcomes", `looks` counts the outcomes seen, while enrollment goes on up to n.
    after_win : {"stop", "continue", "promote"}
        What follows a win over the control. "continue" retires the winner and goes on with the
        other arms. "promote" makes it the control, and drops the old one.
    noninferiority : float, optional
        A margin above zero, on the scale of the response. An arm then wins if it is shown to be
        worse than the control by less than this. The test must be one-sided toward benefit, and is
        by default `Score` at 0.025. For ordinal and survival responses a margin is an odds ratio
        or a hazard ratio, and 1.25 means the same as 0.8.
    superiority_margin : float, optional
        A margin above zero. An arm then wins only if it is shown to be better than the control by
        more than this. The test is as under `noninferiority`.
    strata : sequence of str, optional
        Up to 200 labels. Permuted blocks run within each stratum, and tests, boundaries and
        posterior stopping rules use the stratified effect.
    adapt : {"pooled", "within"}
        Whether an adaptive design learns from all patients, or from the patient's own stratum
        alone. Each stratum then has its own burn-in.
    after_drop : {"share", "save"}
        Whether the arms that remain share the places of one that has left, or those stay empty, so
        that the later looks come with fewer patients. "save" is for designs with a fixed ratio.
    events : int, optional
        A survival trial ends at so many events on all arms, and its looks then count events. If too
        many patients are lost, it ends at its last event.
    follow_up : float, optional
        A survival trial ends so long after its last patient came, or at its `events` if those come
        first. With neither, it follows every patient to the end.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.YiWang(), 100, better="lower")
    >>> rl.exact(trial, rl.Binary(0.4, 0.6)).summary["share_a"].round(4).tolist()
    [0.6726]
    """

    design: Design
    n: int
    _: KW_ONLY
    test: Test | None = None
    update_every: int | str = 1
    adjust: str = "holm"
    better: str = "higher"
    looks: int | tuple[int, ...] = 1
    stopping: Stopping | None = None
    arms: int | tuple[str, ...] | None = storage.later_field(None)
    response: str | None = storage.later_field(None)
    count: str = storage.later_field("allocated")
    after_win: str = storage.later_field("stop")
    noninferiority: float | None = storage.later_field(None)
    superiority_margin: float | None = storage.later_field(None, format=4)
    strata: tuple[str, ...] | None = storage.later_field(None, format=4)
    adapt: str = storage.later_field("pooled", format=4)
    after_drop: str = storage.later_field("share", format=4)
    events: int | None = storage.later_field(None, format=4)
    follow_up: float | None = storage.later_field(None, format=4)
    _calibration: ClassVar[Calibration | None] = None  # each Trial sets its own

    def __post_init__(self) -> None:
        design = self.design
        checks.instance("design", design, Design, "YiWang() or an @rl.rule")
        if self.test is not None:
            checks.instance("test", self.test, Test, "Wald()")
        checks.store(
            self,
            n=checks.whole_number("n", self.n, 1, LARGEST_N),
            count=checks.choice("count", self.count, ("allocated", "outcomes")),
            after_win=checks.choice("after_win", self.after_win, AFTER_WIN),
            adjust=checks.choice("adjust", self.adjust, ("holm", "bonferroni", "none")),
            better=checks.choice("better", self.better, ("higher", "lower")),
            strata=None if self.strata is None else checked_labels(self.strata),
            adapt=checks.choice("adapt", self.adapt, ("pooled", "within")),
            after_drop=checks.choice("after_drop", self.after_drop, ("share", "save")),
        )
        if not (isinstance(self.update_every, str) and self.update_every == "looks"):
            name = (
                "update_every, unless it is 'looks',"
                if isinstance(self.update_every, str)
                else "update_every"
            )
            checks.store(
                self, update_every=checks.whole_number(name, self.update_every, 1, LARGEST_N)
            )
        checks.store(self, arms=_checked_arms(self.arms))
        checks.store(self, response=_checked_response(self))
        _check_ending(self)
        _check_margin(self)
        _check_settings_suit(self)
        procedure = usual_procedure(design)
        if procedure.solved_for not in (None, self.n):
            raise UnsuitedError(
                the_design(design),
                f" was solved for n={procedure.solved_for}, not n={self.n}: solve it again",
            )
        if self.n > procedure.most_patients:
            most = procedure.most_patients
            raise UnsuitedError(
                the_design(design), f" takes at most n={most:,} patients, not n={self.n:,}"
            )
        if self.update_every != 1 and (reason := procedure.refuses.update_every):
            raise UnsuitedError(the_design(design), f" cannot run with update_every: {reason}")
        checks.store(
            self, looks=_checked_looks(self.looks, self.events or self.n, bool(self.events))
        )
        if self.stopping is not None:
            checks.instance("stopping", self.stopping, Stopping, "Spending() or Posterior()")
            check_rule(self, usual_response(self), usual_arms(self))
            check_first_look(self, usual_arms(self))
            if reason := procedure.refuses.looks:
                raise UnsuitedError(
                    the_design(design), f" cannot run with a stopping rule: {reason}"
                )
        elif len(self.totals) > 1:
            raise ValueError(
                f"looks={self.looks} needs a rule to apply: give stopping=Spending() or Posterior()"
            )
        _check_settings_of_looks(self)
        _check_strata(self)
        if self.response:
            check_margins(self, usual_response(self))
        adopt_calibration(self, stated_arms(self))
        if warning := direction_warning(self):
            checks.warn(warning)

    @property
    def size(self) -> TypeIError | None:
        """Give the worst type I error of a Trial from `calibrate`, or None once it is changed.

        It has `.se`, `.at` and `.nulls`, as in `max_size`.
        """
        return self._calibration.size if self._calibration else None

    @property
    def hypothesis(self) -> Hypothesis:
        """Give the direction, the margin and the sides together, as a stopping rule needs them."""
        benefit = 1.0 if self.better == "higher" else -1.0
        response, margin = (
            response_of(self.response or BINARY),
            self.superiority_margin or self.noninferiority,
        )
        gap = (
            response.margin_of(margin) * (-benefit if self.noninferiority else benefit)
            if margin
            else 0.0
        )
        kind = RatioHypothesis if response.is_ratio else Hypothesis
        if self.test is None and gap:
            return kind(benefit, gap, benefit)
        test = self.test or getattr(self.stopping, "default_test", None)
        return kind(benefit, gap, SIDES[test.alternative] if test else 0.0)

    @property
    def _usual_arms(self) -> int:
        """Give the number of arms that the settings are for, or else 2."""
        return stated_arms(self) or arms_in_settings(self) or 2

    @property
    def _strata_in_test(self) -> int:
        """Count the strata over which tests add up. A single one needs no adding, and gives 0."""
        return len(self.strata) if self.strata and len(self.strata) > 1 else 0

    @property
    def _usual_response(self) -> Response:
        return response_of(self.response) if self.response else usual_response_of(self.design)

    @property
    def totals(self) -> tuple[int, ...]:
        """Give the patients at each look, or the outcomes at an interim one if it counts those."""
        return (*self._counts[:-1], self.n)

    @property
    def _counts(self) -> tuple[int, ...]:
        """Give `totals`, but with any `events` at the last look too."""
        looks, n = self.looks, self.events or self.n
        if isinstance(looks, int):
            return tuple(-(-n * look // looks) for look in range(1, looks + 1))
        return looks if looks[-1] == n else (*looks, n)

    @property
    def boundaries(self) -> pd.DataFrame:
        """Tabulate the `critical` value at each `look`, with its `n` patients or its `events`.

        A z statistic's boundaries depend on the number of arms. These are for the trial's
        `arms`, or else those of a ratio or a prior, or else two. Those of `Spending` also depend
        on the outcomes seen, and these are for a trial in which none is late or lost.
        """
        return self.boundaries_for(usual_arms(self))

    def boundaries_for(self, arms: int) -> pd.DataFrame:
        """Tabulate the boundaries for so many `arms`.

        `critical` is the z, or the posterior probability, above which the trial stops with a
        winner. If the rule can drop an arm, `drop_below` is there too. A trial without a stopping
        rule has no rows.
        """
        arms = checks.whole_number("arms", arms, 2, len(ARMS))
        if stated_arms(self) not in (None, arms):
            raise ValueError(f"the Trial has {stated_arms(self)} arms, not {arms}")
        if self.stopping is None:
            return pd.DataFrame(columns=["look", "n", "critical"])
        response, totals = usual_response(self), self.totals
        check_rule(self, response, arms)
        schedule = Schedule(totals, self._counts, tuple(range(len(totals))))
        counted = {"events" if self.events else "n": self._counts}
        columns = self.stopping.monitoring(self, response, arms).on(schedule).columns()
        return pd.DataFrame({"look": np.arange(1, len(totals) + 1)} | counted | columns)

    def __repr__(self) -> str:
        values = ((each, getattr(self, each.name)) for each in fields(self) if each.repr)
        changed = [f"{x.name}={value!r}" for x, value in values if x.kw_only and value != x.default]
        return f"Trial({', '.join([str(self.design), str(self.n), *changed])})"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the trial to the file `path`, atomically. `rarlab.load` reads it."""
        save_trial(self, path)


def _checked_response(trial: Trial) -> Response | None:
    """Return the kind of response that is stated, or that only one kind's settings imply."""
    implied = {x: SURVIVAL for x in ("events", "follow_up") if getattr(trial, x) is not None}
    test: Any = trial.test
    implied |= {type(test).__name__: test.response} if test and test.response else {}
    stated = next(iter(implied.values()), None) if trial.response is None else trial.response
    if stated is None:
        return None
    response = response_of(stated)
    for name, kind in implied.items():
        if kind is not response:
            raise ValueError(f"{name} is for {kind} responses, and the Trial's are {response}")
    if test and response in OWN_TESTS and test.response is not response:
        raise ValueError(
            f"{type(test).__name__} compares means, which {response} responses do not have: use "
            f"{OWN_TESTS[response].__name__}"
        )
    return response


def _check_ending(trial: Trial) -> None:
    if trial.events is not None:
        checks.store(trial, events=checks.whole_number("events", trial.events, 1))
        if (trial.events or 0) > trial.n:
            raise ValueError(f"events={trial.events} cannot be reached with n={trial.n} patients")
    if trial.follow_up is not None:
        checks.store(trial, follow_up=checks.number("follow_up", trial.follow_up, 0, 1e50))
    if trial.response is SURVIVAL and trial.after_drop == "save":
        raise ValueError(
            "after_drop='save' gives each arm its planned information, which for times to an event "
            "does not follow from its patients: leave it out"
        )


def _check_margin(trial: Trial) -> None:
    for name in ("noninferiority", "superiority_margin"):
        if (margin := getattr(trial, name)) is not None:
            checks.store(trial, **{name: checks.number(name, margin, 0, 1e50, strict=True)})
    if trial.noninferiority and trial.superiority_margin:
        raise ValueError("a trial has one margin: give noninferiority or superiority_margin")
    hypothesis, test = trial.hypothesis, trial.test
    if (trial.noninferiority or trial.superiority_margin) and not hypothesis.gap:
        raise ValueError("a ratio of 1 is no margin: give one such as 1.25, or leave it out")
    if test is None or not hypothesis.gap:
        return
    if not test.takes_margin:
        raise ValueError(
            f"{type(test).__name__} is a test of no difference, so it cannot take "
            f"{hypothesis.margin_setting}: use Score, Wald, ZTest, Welch or CMH"
        )
    if hypothesis.side != hypothesis.benefit:
        raise ValueError(
            f"{hypothesis.margin_setting} is one-sided, and {trial.better} responses are better: "
            f"give the test alternative={hypothesis.toward_benefit!r}, not {test.alternative!r}"
        )


def _check_settings_of_looks(trial: Trial) -> None:
    for name, value in {"count": "outcomes", "update_every": "looks"}.items():
        if getattr(trial, name) == value and len(trial.totals) == 1:
            raise ValueError(f"{name}={value!r} needs interim looks: give looks and stopping")
    if trial.after_win != "stop" and trial.stopping is None:
        raise ValueError(f"after_win={trial.after_win!r} needs a stopping rule: give stopping")
    if trial.after_drop == "share":
        return
    if len(trial.totals) == 1:
        raise ValueError("after_drop='save' needs interim looks: give looks and stopping")
    if trial.count == "outcomes":
        raise ValueError(
            "after_drop='save' needs each stage's places to be known, and with count='outcomes' "
            "they are not: count the patients allocated"
        )
    if usual_procedure(trial.design).shares is None:
        raise UnsuitedError(
            the_design(trial.design),
            " cannot run with after_drop='save': it has no fixed ratio, so an arm has no places "
            "of its own",
        )


def _check_strata(trial: Trial) -> None:
    if trial._strata_in_test and trial.test and type(trial.test).parts is Test.parts:
        trial.test.parts(usual_response(trial), 0.0)  # which refuses
    if trial.adapt == "pooled":
        return
    if not trial.strata:
        raise ValueError("adapt='within' needs strata to adapt within: give strata")
    procedure = usual_procedure(trial.design)
    if procedure.needs_n or procedure.solved_for:
        raise UnsuitedError(
            the_design(trial.design),
            " cannot run with adapt='within': it depends on the number of patients, which is not "
            "known for a stratum",
        )


def check_rule(trial: Trial, response: str, arms: int) -> None:
    """Refuse a stopping rule that cannot serve the trial."""
    assert trial.stopping
    trial.stopping.check(trial, response, arms)
    if trial.test and not trial.stopping.default_test:
        raise ValueError(f"{trial.stopping} has no default_test, and so uses none: leave out test")
    margin = trial.hypothesis.margin_setting if trial.hypothesis.gap else None
    if trial.after_win == "stop" and not margin:
        return
    rule, name = trial.stopping.monitoring(trial, response, arms), type(trial.stopping).__name__
    if rule.versus_all:
        setting = margin or f"after_win={trial.after_win!r}"
        raise ValueError(
            f"{setting} is about a control, and this rule compares all arms: give versus='control'"
        )
    allowed = rule.takes_gap or (rule.takes_margin and trial.hypothesis.is_noninferiority)
    if margin and not allowed:
        raise ValueError(f"{name} does not allow for {margin}")
    if trial.after_win == "promote" and margin:
        raise ValueError(
            f"{margin} is a margin against one control, which after_win='promote' would change, "
            "time after time: use 'continue'"
        )
    if trial.after_win == "promote" and not rule.follows_control:
        raise ValueError(
            f"the boundaries of {name} are for comparisons with one control, which "
            "after_win='promote' would change: use 'continue', or Posterior(versus='control')"
        )


def check_margins(trial: Trial, response: Response) -> None:
    margins = trial.stopping.margins if trial.stopping else {}
    if response.is_ratio:
        if own := trial.noninferiority or trial.superiority_margin:
            margins = margins | {trial.hypothesis.margin_setting: own}
        for name, margin in margins.items():
            # One below ½ is more likely a difference than so wide a margin.
            if margin < 0.5 or (margin == 1 and name != "futility_margin"):
                wide = f". For a factor of {1 / margin:g}, give that" if 0 < margin < 1 else ""
                raise ValueError(
                    f"{name} is a ratio for {response} responses, such as 1.25, "
                    f"not {margin:g}{wide}"
                )
        return
    for name, margin in (
        margins | {trial.hypothesis.margin_setting: trial.hypothesis.margin}
    ).items():
        if margin >= (widest := response.range[1] - response.range[0]):
            raise ValueError(
                f"{name} is a difference in {response.noun}s, so it must be below {widest:g}, "
                f"not {margin:g}"
            )


def without_looks(trial: Trial, first_group: int) -> Trial:
    """Return a trial that allocates alike, with no stopping rule, margin or test of its own."""
    every = first_group if trial.update_every == "looks" else trial.update_every
    kept = {name: getattr(trial, name) for name in ("better", "strata", "adapt")}
    test = for_response(Score(), trial.response)
    return Trial(trial.design, trial.n, test=test, update_every=every, **kept)


def _checked_arms(arms: Any) -> int | tuple[str, ...] | None:
    if arms is None:
        return None
    if isinstance(arms, str | set | frozenset | Mapping) or not np.iterable(arms):
        return checks.whole_number("arms, unless it is a list of labels,", arms, 2, len(ARMS))
    labels = tuple(islice(arms, len(ARMS) + 1))
    if wrong := [each for each in labels if not (isinstance(each, str) and each.strip())]:
        raise TypeError(f"each label in arms must be some text, not {wrong[0]!r}")
    distinct = {" ".join(each.casefold().split()) for each in labels}
    if not 2 <= len(distinct) == len(labels) <= len(ARMS):
        raise ValueError(f"arms must have from 2 to {len(ARMS)} different labels, not {labels}")
    return tuple(map(str, labels))


def _check_settings_suit(trial: Trial) -> None:
    """Refuse a design or a test that cannot serve the arms and the response that are stated."""
    arms, response = usual_arms(trial), usual_response(trial)
    if trial.arms is None and trial.response is None:
        return
    _check_design_suits(trial, response, arms, "the Trial's")
    if trial.test and trial.test.arms not in (None, arms):
        raise ValueError(f"{trial.test} has settings for {trial.test.arms} arms, not {arms}")


def _check_design_suits(trial: Trial, response: Response, arms: int, whose: str) -> None:
    try:
        check_suited(trial.design, response, arms, whose)
    except ValueError as error:
        raise UnsuitedError(message_of(error)) from None


def _checked_looks(looks: Any, n: int, of_events: bool) -> int | tuple[int, ...]:
    most, things = (f"events={n}", "events") if of_events else (f"n={n}", "patients")
    if isinstance(looks, str) or not np.iterable(looks):
        count = checks.whole_number("looks", looks, 1, MOST_LOOKS)
        if count > n:
            raise ValueError(
                f"looks={count} is more than the {most}{'' if of_events else ' patients'}"
            )
        return count
    totals = [checks.whole_number("each of looks", x, 1) for x in islice(looks, MOST_LOOKS + 1)]
    if not totals or len({*totals, n}) > MOST_LOOKS:
        raise ValueError(f"looks must have from 1 to {MOST_LOOKS} totals, counting the one at n")
    if any(later <= earlier for earlier, later in pairwise(totals)):
        raise ValueError(f"looks must rise, since they are the {things} so far, not {totals}")
    if totals[-1] > n:
        raise ValueError(f"looks must not pass {most}, but the last is {totals[-1]}")
    return tuple(totals)


def resized(trial: Trial, n: int) -> Trial:
    """Return the trial at another size, with its looks and events in proportion, rounded up."""
    looks = trial.looks
    scaled = looks if isinstance(looks, int) else tuple(-(-n * x // trial.n) for x in looks)
    test = trial.test if trial.test is None or n == trial.n else trial.test.for_any_size()
    events = trial.events and -(-n * trial.events // trial.n)
    return replace(trial, n=n, looks=scaled, test=test, events=events)


def usual_arms(trial: Trial) -> int:
    return trial._usual_arms


def stated_arms(trial: Trial) -> int | None:
    return len(trial.arms) if isinstance(trial.arms, tuple) else trial.arms


def check_kind(trial: Trial, scenario: Scenario) -> None:
    """Refuse a scenario with other arms, or another response, than the trial states."""
    if (arms := stated_arms(trial)) not in (None, scenario.arms):
        raise ValueError(f"the Trial has {arms} arms, and the scenario's are {scenario.arms}")
    if trial.response not in (None, scenario.response):
        raise ValueError(
            f"the Trial's responses are {trial.response}, "
            f"and the scenario's are {scenario.response}"
        )


def stated_for(trial: Trial, scenario: Scenario | None) -> Trial:
    """Fill in a scenario's response, if its default test and its margins depend on that."""
    if trial.response is None and isinstance(scenario, Scenario) and scenario.response.is_ratio:
        _check_design_suits(trial, scenario.response, usual_arms(trial), "the scenario's")
        return replace(trial, response=scenario.response)
    return trial


def with_kind(trial: Trial, scenario: Scenario) -> Trial:
    """Return the trial with this scenario's arms and response filled in."""
    return replace(trial, arms=trial.arms or scenario.arms, response=scenario.response)


def arms_in_settings(trial: Trial | Design) -> int | None:
    """Return the number of arms, if a ratio, a prior or an sd is given for each."""
    if isinstance(trial, Design):
        return usual_procedure(trial).arms
    told = (part.arms for part in (trial.stopping, trial.test) if part)
    return usual_procedure(trial.design).arms or next(filter(None, told), None)


def usual_response(trial: Trial) -> Response:
    return trial._usual_response


def check_first_look(trial: Trial, arms: int) -> None:
    burn_in, first = usual_procedure(trial.design).burn_in, trial.totals[0]
    if first < burn_in * arms:
        raise UnsuitedError(
            f"the first look, after {first} patients, is inside the burn-in of ",
            the_design(trial.design),
            f", which takes {burn_in * arms} with {arms} arms",
        )


def direction_warning(trial: Trial) -> str | None:
    """Say so if the test is one-sided, and can only find that an arm is worse than the control."""
    if not trial.test or trial.hypothesis.side * trial.hypothesis.benefit >= 0:
        return None
    side, other = ("greater", "higher") if trial.better == "lower" else ("less", "lower")
    wanted = "less" if side == "greater" else "greater"
    return (
        f"The test has alternative={side!r}, but {trial.better} responses are better. So it can "
        f"only show that an arm is worse than the control. To show a benefit, give "
        f"alternative={wanted!r}, or better={other!r} if that is what you meant."
    )


def counted_things(trial: Trial) -> str:
    if trial.events or trial.count == "outcomes":
        return "events" if trial.response is SURVIVAL else "outcomes"
    return "patients"
