"""The analysis of a trial's log under the design that allocated it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.analysis.interval import USUAL_REPS, ConfidenceInterval, interval_of, why_no_interval
from rarlab.analysis.live.calls import NextAllocation, next_of
from rarlab.analysis.live.checksums import log_checksum, plain_protocol
from rarlab.analysis.live.decisions import looks_table, records
from rarlab.analysis.live.look_times import is_complete
from rarlab.analysis.live.outlook import assumed_means, outlook
from rarlab.analysis.live.pairings import (
    Pairing,
    as_decided,
    concurrent,
    pairings_of,
    plain_pairings,
)
from rarlab.analysis.live.planned_test import PlannedTest, planned_test
from rarlab.analysis.live.record import Records
from rarlab.analysis.live.replay import Replay
from rarlab.analysis.live.standing import advice, job_for, log_and_record, replay_log, warnings_of
from rarlab.analysis.live.timeline import differ, is_dated
from rarlab.analysis.logs.reading import TrialData, arm_numbers, plain_values
from rarlab.analysis.presenting import Presentation
from rarlab.analysis.randomization import (
    RandomizationTest,
    checked_choices,
    run_again,
    why_no_comparison,
    why_no_test,
)
from rarlab.analysis.usual import against_control, arms_table
from rarlab.engine.calibration.exact import Curve, FinalTables
from rarlab.engine.calibration.guarded import EVERY_RATE
from rarlab.engine.calibration.runs import exact_layers
from rarlab.engine.cost import ALWAYS_EXACT, LARGEST_FOR_NULLS, nulls_affordable
from rarlab.engine.evaluation import checked_seed
from rarlab.engine.job import Job
from rarlab.engine.lattice.exact import expectations, obstacle
from rarlab.engine.lattice.expectations import ERROR
from rarlab.engine.result import Plottable
from rarlab.engine.simulation.state import CHUNK
from rarlab.engine.timing import ASK
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import new_batch
from rarlab.model.arguments import for_each_design
from rarlab.model.designs.contract import Design
from rarlab.model.inference.z_tests import Score
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.messages import Message, Setting, message_of
from rarlab.support.progress import Progress, Report, part_of, reporting

_USUAL_RUNS, _SHORT_LOG = 100_000, 1000
_FORECAST = (
    "A forecast is the chance that an arm is declared the better by the end, in {:,} simulated "
    "trials (seed {}) with no delay or dropout. ± is one Monte Carlo standard error."
)
_WORK = 5e8  # in the units of engine/cost.py


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Plottable):
    """What `analyze` found. Whatever could not be computed is None, with the reason in `notes`.

    Attributes
    ----------
    intervals : tuple of ConfidenceInterval
        For each arm's rate less that of its control in `effects`, under the design. `interval` is
        the first.
    planned : PlannedTest or None
        For a Trial, its `test` and `rule`, whether it `rejects`, its `pvalue`, and the `verdict` in
        words. After `Spending` with two arms it has the median-unbiased `estimate`, from `low` to
        `high`.
    looks : DataFrame
        As in `NextAllocation`.
    next : NextAllocation or None
        What comes next, if the planned size is known and not yet reached.
    arms : DataFrame
        Each arm's `patients`, `pending`, `successes` if binary, and `mean`. In place of the mean,
        an ordinal log has the `median` level and the patients at `level_1`, `level_2` and so on. A
        survival log has the `events`, the total `follow_up` and the Kaplan–Meier `median`.
    effects : DataFrame
        For each arm less its `control`: the `effect`, its 95% interval from `low` to `high`, and
        `usual_pvalue`. They are within strata if the log has any, and they ignore the adaptation.
        `randomization_pvalue` does not. If the trial goes on after a win, an arm is compared with
        the control that it faced, among the first `enrolled` patients, who came before it left.
        For levels the effect is the odds ratio of a higher level, and for times it is the hazard
        ratio. Where that is NaN, `no_estimate` says why.
    effects_at_stop : DataFrame or None
        The same on what the look that ended the trial knew, if the log has gained since.
    forecast : DataFrame or None
        If it was asked for, each arm's chance to `win`, with `win_se`. On the `basis` "posterior"
        it is the predictive probability. On "observed" or "assumed" it is the conditional power,
        were each arm's `mean` the truth.
    randomization : RandomizationTest or None
    unconditional_pvalue : float or None
        The greatest chance, over all common success rates, of a score statistic as extreme.
    bias : float or None
        That of the estimated effect under the design, if the observed rates were true.
    log : DataFrame
        That of `data`, with the `probability` of each patient's own arm, and `probability_a`.
    warnings, notes : tuple of str
    alternative : str
        The side of the tests.
    data, design, trial
        The log that was analyzed, the design that allocated it, and its Trial if one was given.
    version : str
        The version of rarlab that made the analysis.
    """

    arms: pd.DataFrame
    effects: pd.DataFrame
    randomization: RandomizationTest | None
    unconditional_pvalue: float | None
    bias: float | None
    log: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    alternative: str
    data: TrialData
    design: Design | None
    version: str = __version__
    trial: Trial | None = None
    intervals: tuple[ConfidenceInterval, ...] = ()
    planned: PlannedTest | None = None
    looks: pd.DataFrame = field(default_factory=pd.DataFrame)
    next: NextAllocation | None = None
    effects_at_stop: pd.DataFrame | None = None
    forecast: pd.DataFrame | None = None
    _is_planned: bool = field(default=False, kw_only=True)  # and not only a default test
    _chances: Floats | None = field(default=None, kw_only=True)  # at [patient, arm]
    _advice: dict[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def interval(self) -> ConfidenceInterval | None:
        return self.intervals[0] if self.intervals else None

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, with None for NaN."""
        test, parts = (
            self.randomization,
            ("pvalue", "pvalue_se", "method", "statistic", "reps", "seed"),
        )
        tables = {
            "estimates": self.arms,
            "effects": self.effects,
            "log": self.log,
            "looks": self.looks,
        }
        at_stop = self.effects_at_stop
        plain = "alternative", "unconditional_pvalue", "bias", "warnings", "version"
        return (
            plain_values(self.data)
            | {"design": self.design and str(self.design), "notes": (*self.data.notes, *self.notes)}
            | {name: getattr(self, name) for name in plain}
            | {"randomization": test and {part: getattr(test, part) for part in parts}}
            | {"intervals": [asdict(each) for each in self.intervals]}
            | {"protocol": self.trial and plain_protocol(self.trial), "advice": self._advice}
            | {"log_checksum": log_checksum(self.data)}
            | {"effects_at_stop": None if at_stop is None else records(at_stop)}
            | {"forecast": None if self.forecast is None else records(self.forecast)}
            | {"next": self.next and self.next.probabilities}
            | {"planned": self.planned and asdict(self.planned)}
            | {name: records(table) for name, table in tables.items()}
        )

    def __repr__(self) -> str:
        return Presentation(self).text()

    def _repr_html_(self) -> str:
        return self._opening_html() + self._details_html()

    def _opening_html(self) -> str:
        return Presentation(self).summary_html()

    def _details_html(self) -> str:
        return Presentation(self).details_html()


def _effects(
    pairings: list[Pairing], log_of: Callable[[Pairing], TrialData], alternative: str
) -> pd.DataFrame:
    logs = ((log_of(each), each) for each in pairings)
    return pd.DataFrame(
        against_control(log, log.arms[x.arm], log.arms[x.control], alternative) for log, x in logs
    )


@for_each_design
def analyze(
    data: TrialData,
    design: Design | Trial | None,
    *,
    statistic: str = "difference",
    alternative: str | None = None,
    n: int | None = None,
    record: Records = None,
    forecast: bool | Sequence[float] = False,
    max_exact: int = ALWAYS_EXACT,
    reps: int | None = None,
    seed: int | None = None,
    progress: Progress = True,
) -> Analysis:
    """Give an interval and tests that respect the design, and the usual ones beside them.

    An outcome is taken to have been seen before the next patient was allocated, unless the log's
    dates or the record show otherwise.

    Parameters
    ----------
    data : TrialData
        The trial's log, from `read_trial`.
    design : Trial, Design or None
        The one that allocated the patients. If it is None, or could not have produced the log,
        only the usual estimates and tests are given.
    forecast : bool or list of float
        For a Trial that goes on, also give the predictive probability, and the conditional power
        at the observed means. A list has a further mean to assume for each arm.
    max_exact : int
        The most patients for the unconditional test and the bias, which can be raised to 1,000.
        The interval is simulated above this, and above 250 in any case.
    reps : int, optional
        The runs of the randomization test, of which the interval takes up to 20,000. By default
        they are 100,000, and for a long log as many as take a few seconds. With 0, whatever is slow
        is left out, and the verdict and the usual estimates come at once.
    statistic, alternative, n, record, seed, progress
        As in `randomization_test`.

    Examples
    --------
    >>> import rarlab as rl
    >>> found = rl.analyze(rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner())
    >>> found.log["probability"][:3].round(3).tolist()
    [0.5, 0.333, 0.75]
    """
    data, record = log_and_record(data, design, record)
    alternative = checked_choices(data, design, statistic, alternative)
    trial = design if isinstance(design, Trial) else None
    max_exact = checks.whole_number("max_exact", max_exact, 0, LARGEST_FOR_NULLS)
    if reps is not None and (isinstance(reps, bool) or reps != 0):
        reps = checks.whole_number("reps, unless it is 0,", reps, 2, 10**7)
    seed, assumed = checked_seed(seed), assumed_means(forecast, data)
    is_planned = bool(trial and (trial.test or trial.stopping or trial.hypothesis.gap or record))
    effects = _effects(plain_pairings(data), lambda each: data, alternative)
    is_unfounded = forecast is not False and not is_planned
    no_forecast = ("A forecast needs a protocol with a planned test.",) if is_unfounded else ()
    usual = Analysis(
        arms_table(data),
        effects.assign(randomization_pvalue=math.nan),
        *(None, None, None),
        data.log.assign(probability=math.nan, probability_a=math.nan),
        data.warnings,
        no_forecast,
        alternative,
        data,
        design.design if isinstance(design, Trial) else design,
        trial=trial,
        _is_planned=is_planned,
    )
    if design is None:
        ask = "Say which design allocated the patients. Without it no test allows for adaptation."
        return replace(usual, warnings=(*usual.warnings, ask))

    followed = replay_log(data, job_for(data, design, n, len(data)), record)
    job, stop, chances = followed.job, followed.stop, followed.chances[:-1]
    faced, notes = chances[np.arange(len(data)), arm_numbers(data)], list(_caveats(followed))
    notes += no_forecast
    pairings = pairings_of(followed)
    if pairings != plain_pairings(data):
        effects = _effects(pairings, partial(concurrent, data), alternative)
    found = replace(
        usual,
        effects=effects.assign(randomization_pvalue=math.nan),
        log=data.log.assign(probability=faced, probability_a=chances[:, 0]),
        looks=looks_table(followed.looks),
        warnings=warnings_of(followed),
        _chances=chances,
        _advice=advice(followed, bool(trial or n or job.procedure.solved_for)),
    )
    if len(data) < followed.size and (followed.looks or not followed.unknown):
        found = replace(found, next=next_of(followed, design, n))
    if stop and _has_gained(data, stop.log_then(data)):
        at_stop = _effects(pairings, partial(as_decided, followed), alternative)
        found = replace(found, effects_at_stop=at_stop.dropna(subset="effect", ignore_index=True))

    with reporting(progress) as report:
        if trial and (record or not followed.fault):
            planned = planned_test(followed, reps or _USUAL_RUNS, seed, part_of(report, 0, 4))
            verdict = planned.verdict if is_planned and planned.rejects is not None else None
            found = replace(found, planned=planned, _advice=advice(followed, True, verdict))
        if followed.fault:
            lost = "test or forecast" if forecast else "test"
            warning = Message(followed.fault, f" So no {lost} that rests on that design is given.")
            return replace(found, warnings=(*found.warnings[:-1], warning), notes=tuple(notes[:1]))
        if reason := why_no_comparison(data):
            return replace(found, notes=(*notes, f"There is no test or forecast: {reason}."))
        if reps == 0:
            notes.append("The tests and the interval under the design are not worked out yet.")
            return replace(found, notes=tuple(notes))
        runs, trials = (reps, min(max(reps, 200), USUAL_REPS)) if reps else _affordable(followed)
        goes_on = not (stop or is_complete(data, job.trial, followed.looks))
        if trial and is_planned and goes_on and forecast is not False:
            try:
                ahead = outlook(data, trial, record, assumed, trials, seed, lambda _: report(0.25))
                found = replace(found, forecast=ahead)
                notes.append(_FORECAST.format(trials, seed))
            except ValueError as error:
                notes.append(Message("There is no forecast: ", message_of(error)))
        if reason := why_no_test(followed):
            notes.append(f"There is no randomization test: {reason}.")
        else:
            test = run_again(followed, statistic, alternative, runs, seed, part_of(report, 1, 4))
            is_tested = effects["control"] == data.control  # and not a promoted arm
            effects = effects.assign(randomization_pvalue=np.where(is_tested, test.pvalues, np.nan))
            found = replace(found, randomization=test, effects=effects)
        if reason := why_no_interval(followed):
            notes.append(f"There is no interval under the design: {reason}.")
        else:
            how = 0.95, max_exact, trials, seed, part_of(report, 2, 4)
            try:
                each = tuple(interval_of(followed, x, *how) for x in pairings)
                found = replace(found, intervals=each)
            except ValueError as error:  # as when the design cannot run at some means
                notes.append(Message("There is no interval under the design: ", message_of(error)))
        if not (job.monitored or data.response.is_ratio):
            job = replace(job, tests=(Score(alternative=alternative),))
        if reason := _why_not_exact(followed, job, max_exact):
            notes.append(Message("There is no unconditional test or bias: ", reason, "."))
        else:
            unconditional, bias = _exact(data, job, part_of(report, 3, 4))
            found = replace(found, unconditional_pvalue=unconditional, bias=bias)
    return replace(found, notes=tuple(notes))


def _has_gained(data: TrialData, then: TrialData) -> bool:
    now, before = (each.log.filter(["outcome", "event"]).to_numpy(float) for each in (data, then))
    return len(then) < len(data) or bool(differ(now, before).any())


def _affordable(followed: Replay) -> tuple[int, int]:
    """Return the runs of the randomization test and of the interval, from counts alone."""
    patients, comparisons = followed.governed, len(followed.data.arms) - 1
    # An interval for means takes some 15 simulations for each arm, and with several those are slow.
    most = CHUNK if comparisons > 1 and followed.data.response.is_measured else USUAL_REPS
    if patients <= _SHORT_LOG:
        return _USUAL_RUNS, most
    asks = np.count_nonzero(followed.job.groups.flags[:patients] & ASK)
    work = comparisons * (2 * patients + asks * followed.job.procedure.effort)
    chunks = max(int(_WORK / work / CHUNK), 2)
    return min(chunks * CHUNK, _USUAL_RUNS), min(max(chunks // 4, 1) * CHUNK, most)


def _caveats(followed: Replay) -> Iterator[str]:
    data, job, stop = followed.data, followed.job, followed.stop
    if is_dated(data) and (followed.calendar or not job.is_timed):
        yield "Each patient's allocation is taken to have used the outcomes dated before it."
    elif not job.is_timed:
        unless = ", unless the record shows otherwise" if followed.recorded else ""
        yield (
            "Each outcome is taken to have been seen before the next patient was "
            f"allocated{unless}."
        )
    if "block" in data.log and not job.trial.strata:
        yield (
            "The design is run over the whole log, and its probabilities ignore the strata. Its "
            "tests do not apply if each stratum was randomized separately."
        )
    if untold := followed.unknown or followed.untold:
        yield Message("Not every patient's probability can be told: ", untold, ".")
    if followed.governed < len(data) and not (job.is_timed and why_no_test(followed)):
        yield (
            f"The randomization test and the interval under the design are of the first "
            f"{followed.governed} patients."
        )
    # Censored times do not show that a trial with no planned end is still running.
    is_open_ended = job.is_timed and not job.trial.events and len(data) >= followed.size
    if not (stop or is_open_ended or is_complete(data, job.trial, followed.looks)):
        looking = "unplanned looks" if job.monitored else "looking more than once"
        yield f"The trial is not finished, and no p-value or interval allows for {looking}."
    if len(data.arms) > 2 and followed.looks and job.monitored and job.monitoring.versus_all:
        yield "At a look that drops an arm, the other arms' probabilities are those among the rest."
    if job.hypothesis.gap:
        yield "The usual test is of no difference. Only the planned analysis has the margin."
    if len(data.arms) > 2 and job.is_timed and why_no_test(followed):
        yield "The usual p-values are not adjusted for one another, and nor are the intervals."
    elif len(data.arms) > 2:
        yield (
            "Each randomization test holds the other arms' patients fixed. The p-values are not "
            "adjusted for one another, and nor are the intervals."
        )
    if pairings_of(followed) != plain_pairings(data):
        yield (
            "Each effect and interval compares an arm with the control that it faced, among the "
            "patients who came while both were in the trial. Each randomization test is against "
            f"{data.control}, on the whole trial."
        )
    if job.monitored and data.response.is_timed:
        yield "The plain estimates are not corrected for stopping, which tends to exaggerate them."
    elif job.monitored:
        yield (
            "The randomization test replays the stopping rule"
            + (", and is multiplied by the number of looks." if len(data.arms) > 2 else ".")
            + " The plain estimates are not corrected for stopping, which tends to exaggerate an "
            "effect."
        )


def _why_not_exact(followed: Replay, job: Job, max_exact: int) -> str | None:
    if followed.data.response.is_ratio:
        return "they are for binary outcomes"
    if any(followed.data.pending):
        return "some outcomes are pending"
    if job.monitored:
        return "the trial has a stopping rule"
    if job.hypothesis.gap:
        return "they are of no difference, and the trial has a margin"
    if followed.lag:
        return "outcomes came late"
    if followed.governed < len(followed.data):
        return "the log goes on past the trial's end"
    if reason := obstacle(job, "log"):
        return reason
    if job.n > max_exact:
        return Message("the trial has more patients than ", Setting("max_exact", max_exact))
    return None if nulls_affordable(job) else "groups of this size would take too long"


def _exact(data: TrialData, job: Job, report: Report) -> tuple[float, float]:
    job = replace(job, sizes=(len(data),))
    table = new_batch(2, 1)
    table.allocated[:, 0] = table.observed[:, 0] = data.patients
    table.total[:, 0] = data.successes
    evidence, rates = job.rejection.evidence(table)[0, 0], (table.total / table.observed).T
    layer = next(exact_layers(job, report, rates))
    bias = float(expectations(layer, job, rates)[ERROR].sum())
    if np.isnan(evidence):  # all outcomes are alike
        return 1.0, bias
    tables = FinalTables(layer)
    as_extreme = tables.rejecting(tables.listing_of(job.rejection.evidence), evidence - 1e-9)
    return float(Curve(as_extreme, EVERY_RATE).worst()), bias
