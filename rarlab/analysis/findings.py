"""The analysis of a trial's log under the design that allocated it."""

import html
import math
import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.analysis.randomization import RandomizationTest, checked_choices, pvalue_text, run_again
from rarlab.analysis.replay import job_for, replay
from rarlab.analysis.usual import against_control, has_strata
from rarlab.designs.contract import Design
from rarlab.evaluation import LARGEST_AFFORDABLE, checked_seed
from rarlab.inference.z_tests import Score
from rarlab.job import Job
from rarlab.kernels.batch import new_batch
from rarlab.lattice.exact import check_enumerable, expectations, layers_of, obstacle
from rarlab.lattice.expectations import ERROR
from rarlab.logs.reading import TrialData, arm_numbers, plain_values, read_for
from rarlab.parallel.progress import Progress, Report, part_of, reporting
from rarlab.planning.levels import LARGEST_EXACT
from rarlab.planning.nulls import ExactNull
from rarlab.result import Plottable
from rarlab.support import checks
from rarlab.trial import Trial, for_each_design


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Plottable):
    """What `analyze` found. Whatever could not be computed is None, with the reason in `notes`.

    Attributes
    ----------
    arms : DataFrame
        Each arm's `patients`, `pending`, `successes` if binary, and `mean`.
    effects : DataFrame
        For each arm less the control: the `effect`, its 95% interval from `low` to `high`, and
        `usual_pvalue`. They are within strata if the log has any, and they ignore the adaptation.
        `randomization_pvalue` does not.
    randomization : RandomizationTest or None
    unconditional_pvalue : float or None
        The greatest chance, over all common success rates, of a score statistic as extreme.
    bias : float or None
        That of the estimated effect under the design, if the observed rates were true.
    log : DataFrame
        That of `data`, with the `probability` of each patient's own arm, and `probability_a`.
    warnings, notes : tuple of str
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

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, with None for NaN."""
        test, parts = (
            self.randomization,
            ("pvalue", "pvalue_se", "method", "statistic", "reps", "seed"),
        )
        tables = {"estimates": self.arms, "effects": self.effects, "log": self.log}
        plain = "alternative", "unconditional_pvalue", "bias", "warnings", "version"
        return (
            plain_values(self.data)
            | {"design": self.design and str(self.design), "notes": (*self.data.notes, *self.notes)}
            | {name: getattr(self, name) for name in plain}
            | {"randomization": test and {part: getattr(test, part) for part in parts}}
            | {
                name: table.astype(object).where(table.notna(), None).to_dict("records")
                for name, table in tables.items()
            }
        )

    def __repr__(self) -> str:
        opening = [*(f"Warning: {text}" for text in self.warnings), self._reading]
        lines = [*(textwrap.fill(text, 100) for text in opening), ""]
        lines += [self.arms.to_string(index=False, float_format="{:.4g}".format), ""]
        lines += [f"{name}: {text}" for name, text in self._findings()]
        return "\n".join([*lines, "", *(textwrap.fill(text, 100) for text in self.notes)])

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p role='alert'><b>{html.escape(x)}</b></p>" for x in self.warnings)
        options = {"index": False, "border": 0, "classes": "headline findings"}
        arms = self.arms.rename(columns=str.capitalize).to_html(
            float_format="{:.4g}".format, **options
        )
        with pd.option_context("display.max_colwidth", None):
            findings = pd.DataFrame(self._findings()).to_html(header=False, **options)
        return (
            f"{warnings}<p>{html.escape(self._reading)}</p>{arms}"
            f"{findings}<p class='caption'>{html.escape(' '.join(self.notes))}</p>"
        )

    @property
    def _stratified(self) -> bool:
        return has_strata(self.data)

    @property
    def _reading(self) -> str:
        return f"{self.data.reading} Design: {self.trial or self.design or 'not given'}."

    def _findings(self) -> list[tuple[str, str]]:
        found, test, ignoring = [], self.randomization, "ignoring the adaptation"
        for at, row in enumerate(self.effects.itertuples()):
            interval = f"95% interval {row.low:.4g} to {row.high:.4g}, {ignoring}"
            interval = "no interval" if math.isnan(row.low) else interval
            usual = "not defined" if math.isnan(row.usual_pvalue) else f"p = {row.usual_pvalue:.4g}"
            within = ", within strata" if self._stratified else ""
            found += [
                (
                    f"Effect, {row.arm} less {self.data.control}{within}",
                    f"{row.effect:.4g} ({interval})",
                ),
                (f"{row.usual_test}, {self.alternative}", f"{usual} ({ignoring})"),
            ]
            if test:
                found.append(
                    (
                        f"Randomization test, {test.statistic}, {test.alternative}",
                        pvalue_text(test, at),
                    )
                )
        if self.unconditional_pvalue is not None:
            p = self.unconditional_pvalue
            text = f"p = {p:.4g} (exact)" if p > 1e-12 else "p < 1e-12"
            found.append((f"Unconditional score test, {self.alternative}", text))
            crude = "unstratified " * self._stratified
            found.append((f"Bias of the {crude}effect at the observed rates", f"{self.bias:z.4f}"))
        return found


@for_each_design
def analyze(
    data: TrialData,
    design: Design | Trial | None,
    *,
    statistic: str = "difference",
    alternative: str | None = None,
    n: int | None = None,
    max_exact: int = LARGEST_AFFORDABLE,
    reps: int = 100_000,
    seed: int | None = None,
    progress: Progress = True,
) -> Analysis:
    """Give estimates, the usual test, and tests that respect the design.

    Each outcome is taken to have been seen before the next patient was allocated.

    Parameters
    ----------
    design : Trial, Design or None
        The one that allocated the patients. If it is None, or could not have produced the log,
        only the usual estimates and tests are given.
    max_exact : int
        The most patients for the unconditional test and the bias, whose time grows as n⁴. It can
        be raised to 1,000.
    statistic, alternative, n, reps, seed, progress
        As in `randomization_test`.

    Examples
    --------
    >>> import rarlab as rl
    >>> found = rl.analyze(rl.read_trial(rl.michigan_ecmo()), rl.RandomizedPlayTheWinner())
    >>> found.log["probability"][:3].round(3).tolist()
    [0.5, 0.333, 0.75]
    """
    alternative = checked_choices(data, design, statistic, alternative)
    trial = design if isinstance(design, Trial) else None
    data = read_for(data, trial.better) if trial else data
    max_exact = checks.whole_number("max_exact", max_exact, 0, LARGEST_EXACT)
    reps, seed = checks.whole_number("reps", reps, 2, 10**7), checked_seed(seed)
    arms = {"arm": data.arms, "patients": data.patients, "pending": data.pending}
    arms |= {"successes": data.successes} if data.successes else {}
    means = data.log.groupby("arm")["outcome"].mean()[list(data.arms)].to_numpy()
    effects = pd.DataFrame(against_control(data, arm, alternative) for arm in data.arms[:-1])
    usual = Analysis(
        pd.DataFrame(arms).assign(mean=means),
        effects.assign(randomization_pvalue=math.nan),
        *(None, None, None),
        data.log.assign(probability=math.nan, probability_a=math.nan),
        data.warnings,
        (),
        alternative,
        data,
        design.design if isinstance(design, Trial) else design,
        trial=trial,
    )
    if design is None:
        ask = "Say which design allocated the patients. Without it no test allows for adaptation."
        return replace(usual, warnings=(*usual.warnings, ask))

    job = job_for(data, design, n, len(data))
    job = job.at(job.sizes, [Score(alternative=alternative)] * len(job.sizes))
    followed = replay(data, job)
    faced = followed.chances[np.arange(len(data)), arm_numbers(data)]
    found = replace(
        usual, log=data.log.assign(probability=faced, probability_a=followed.chances[:, 0])
    )
    notes = ["Each outcome is taken to have been seen before the next patient was allocated."]
    if "block" in data.log:
        notes.append(
            "The design is run over the whole log, so its tests compare the arms across the "
            "strata, and do not apply if each stratum was randomized separately."
        )
    if followed.warning:
        warning = f"{followed.warning} So no test that rests on that design is given."
        return replace(found, warnings=(*found.warnings, warning), notes=tuple(notes))
    if followed.unknown:
        notes.append(f"Not every patient's probability can be told: {followed.unknown}.")
    if job.sizes[0] < job.sizes[-1] or any(data.pending):
        notes.append("The trial is not finished, and no p-value allows for looking more than once.")
    if len(data.arms) > 2:
        notes.append(
            "Each randomization test holds the other arms' patients fixed. The p-values are not "
            "adjusted for one another."
        )

    with reporting(progress) as report:
        if job.procedure.refuses.late_responses and any(data.pending):
            notes.append(f"There is no randomization test: {found.design} needs every outcome.")
        else:
            options = statistic, alternative, reps, seed, part_of(report, 0, 2)
            test = run_again(data, job, followed, *options)
            effects = effects.assign(randomization_pvalue=test.pvalues)
            found = replace(found, randomization=test, effects=effects)
        reason = "some outcomes are pending" if any(data.pending) else obstacle(job)
        if not reason and job.sizes[-1] > max_exact:
            reason = f"the trial has more patients than max_exact={max_exact}"
        if reason:
            reason = reason.replace("scenario", "log")
            notes.append(f"There is no unconditional test or bias: {reason}.")
        else:
            unconditional, bias = _exact(data, job, part_of(report, 1, 2))
            found = replace(found, unconditional_pvalue=unconditional, bias=bias)
    return replace(found, notes=tuple(notes))


def _exact(data: TrialData, job: Job, report: Report) -> tuple[float, float]:
    check_enumerable(job)
    table = new_batch(2, 1)
    table.allocated[:, 0] = table.observed[:, 0] = data.patients
    table.total[:, 0] = data.successes
    evidence, layer = job.criterion.evidence(table)[0, 0], next(layers_of(job, report))
    bias = float(expectations(layer, job.test, (table.total / table.observed).T)[ERROR].sum())
    if np.isnan(evidence):  # all outcomes are alike
        return 1.0, bias
    return float(ExactNull(job.criterion, layer, None).worst(evidence - 1e-9)), bias
