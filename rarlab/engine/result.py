"""The one result type, whether exact or simulated."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.engine.results.estimates import error_of_mean, mean_and_sd, moments_of
from rarlab.engine.results.looks import Ends
from rarlab.engine.results.replicates import estimation_table
from rarlab.engine.results.summary import Rows, share_moments
from rarlab.engine.simulation.utility import mean_and_variance
from rarlab.kernels.arrays import Floats
from rarlab.kernels.batch import TIE
from rarlab.model.designs.contract import Design
from rarlab.model.responses.scenario import ARMS, Scenario, mean_columns, require_two_arms
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.printing import is_uncertain

_SHOWN = ("share_a", "share_a_sd", "reject", "power", "total_response", "bias", "mse")


class Part(NamedTuple):
    """One design's rows, with all that they were computed from."""

    key: Any
    rows: Rows
    trial: Trial


class Plottable:
    """A result that has a usual figure."""

    def plot(self) -> Any:
        """Draw this result's usual figure with HoloViews. `rarlab.plots` has the others."""
        from rarlab.plots import usual

        return usual.figure_of(self)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Plottable):
    """The operating characteristics of designs under scenarios, and what produced them.

    Attributes
    ----------
    summary : DataFrame
        One row per design, scenario and n, in the order given. Each metric has a `_se` twin, its
        Monte Carlo standard error, which is 0 when the row is exact. `reject` is the chance of any
        claim, and `win_a`, `win_b`, ... those that each arm is declared the better. `power` is the
        chance of a true claim of benefit, or of harm where no arm beats the control. For times
        to an event it has `events_mean`, `events_a`, ... and `duration_mean`.
    allocation : DataFrame
        P(N_A = k), with k as the index and one column per row of the summary.
    paths : DataFrame
        N_A in each trial that `simulate` was asked to keep: a column per trial, and the rows of
        the summary. Over several sizes, a column follows one trial as it grows.
    histories : DataFrame
        The trials that `simulate` was asked to keep: the summary's `row`, the `trial`, and each
        arm's patients and total response after each `block`, or each patient if there are none. At
        a look it has each arm's `score` too, which is its z or its posterior probability. The
        columns of `patients` follow, for the patient with whom the row ends.
    patients : DataFrame
        Each `patient` of those trials, with their `arm`, their `response`, which is NaN if it was
        lost, and the probabilities `probability_a`, ... with which they were randomized. With
        strata it has their `stratum` too.
    replicates : DataFrame
        If `simulate` was asked for them, a row for each `trial` of each `row` of the summary. It
        has the trial's size `n` and the `reason` for which it ended. For each arm it has
        `patients_a`, the mean response `estimate_a`, its standard error `se_a`, and `verdict_a`.
    looks : DataFrame
        For each monitored `row` of the summary and each `look`: its `n` patients and `outcomes`,
        one of which may be an expected number, its `critical` value, and the chance that the trial
        ends there, `stop`. That splits by reason into `superiority`, `futility`, `equivalence`
        and, at the last look, `inconclusive`. `win_a`, ... split the first by winner,
        and `drop_a`, ... are the chances that each arm is dropped there. Each has a `_se`.
    by_stratum : DataFrame
        If the trial or the scenario has strata, a row for each `stratum` of each `row` of the
        summary. It has the stratum's true means, its expected `patients`, their shares `share_a`,
        ..., the share on the stratum's own best arm, `share_best`, and their `mean_response`. The
        shares and the response are means over the trials in which the stratum had any.
    probability_dropped : float
        The most probability that exact evaluation left out of any row, rounding included.
    scenario, trial
        What was evaluated. `trial` is one Trial or a dict of them, as the designs were given. Each
        has the test that was used, and the largest n.
    design, test, update_every, adjust
        Those of `trial`. Each of the last three is a dict if the trials differ in it.
    seed, reps : int or None
        The seed and the number of simulated trials; None if every row is exact.
    version : str
        The version of rarlab.
    warnings : tuple of str
        In a forecast, those about the log.
    """

    summary: pd.DataFrame
    allocation: pd.DataFrame
    paths: pd.DataFrame
    histories: pd.DataFrame
    trial: Trial | Mapping[str, Trial]
    scenario: Scenario
    seed: int | None
    reps: int | None
    _moments: Floats  # for each row, the mean products of `utility.TERMS`
    looks: pd.DataFrame
    probability_dropped: float
    _ends: Sequence[Ends | None]
    _parts: Sequence[Part]
    version: str = __version__
    warnings: tuple[str, ...] = ()
    _heading: str = ""
    patients: pd.DataFrame = field(default_factory=pd.DataFrame)
    replicates: pd.DataFrame = field(default_factory=pd.DataFrame)
    by_stratum: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def design(self) -> Design | Mapping[str, Design]:
        if isinstance(self.trial, Trial):
            return self.trial.design
        return {name: trial.design for name, trial in self.trial.items()}

    @property
    def test(self) -> Any:
        return self._setting("test")

    @property
    def update_every(self) -> Any:
        return self._setting("update_every")

    @property
    def adjust(self) -> Any:
        return self._setting("adjust") if self.scenario.arms > 2 else None

    def _setting(self, name: str) -> Any:
        values = {key: getattr(trial, name) for key, trial in trials_of(self).items()}
        return values if len(set(values.values())) > 1 else next(iter(values.values()))

    def estimation(self, level: float = 0.95) -> pd.DataFrame:
        """Judge the usual estimate of each arm's mean less the control's, from `replicates`.

        For each `row` of the summary and each `arm`, it gives the `bias` and the root mean squared
        error `rmse`. It also gives the `coverage` and the mean `width` of the normal interval at
        this `level`, from each arm's own variance. Each has a `_se`. A trial that has too few
        responses for an interval counts as not covering.
        """
        level = checks.number("level", level, 0, 1, strict=True)
        if self.replicates.empty:
            raise ValueError("estimation needs every trial: use simulate(..., replicates=True)")
        return estimation_table(self.summary, self.replicates, level, self.scenario)

    def share_below(self, share: float, *, reps: int | None = None) -> pd.DataFrame:
        """Give P(N_A/n < `share`) for each row of the summary, as `probability` and its `_se`.

        Given `reps`, the error is the one that so many trials would have.
        """
        share = checks.number("share", share, 0, 1)
        below = (
            x.chances @ (x.on_a / x.n < share - TIE)
            for x in (ends_at(self, row) for row in self.summary.index)
        )
        probability = pd.Series(below).clip(upper=1)
        variance = (probability * (1 - probability)).to_numpy()
        if reps is None:
            error = error_of_mean(variance, self.reps) * (self.summary["method"] == "simulated")
        else:
            error = error_of_mean(variance, checks.whole_number("reps", reps, 2))
        return pd.DataFrame({"probability": probability, "probability_se": error})

    def quantiles(self, levels: Sequence[float] = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Give quantiles of N_A: for each p in `levels`, the least k with P(N_A ≤ k) ≥ p."""
        levels = [checks.number("a level", each, 0, 1, strict=True) for each in np.ravel(levels)]
        cumulative = self.allocation.to_numpy().cumsum(axis=0)
        return pd.DataFrame({level: (cumulative < level - TIE).sum(axis=0) for level in levels})

    def imbalance(self, levels: Sequence[float] = (0.05, 0.95)) -> pd.DataFrame:
        """Describe N_A − N_B with two arms: its `mean`, `mean_se`, and a column per quantile.

        `levels` are the probabilities of those quantiles.
        """
        require_two_arms(self.scenario, "imbalance")
        levels, rows = self.quantiles(levels).columns, []
        for row, method in self.summary["method"].items():
            on_a, n, chances, _ = ends_at(self, row)
            order, lead = np.argsort(2 * on_a - n, kind="stable"), 2 * on_a - n
            mean, _ = mean_and_sd(
                moments_of(lead, chances), None if method == "exact" else self.reps
            )
            places = chances[order].cumsum()[:-1].searchsorted(np.array(levels) - TIE)
            rows.append([*map(float, mean), *lead[order][places].astype(int)])
        return pd.DataFrame(rows, columns=["mean", "mean_se", *levels])

    def utility(self, failure_cost: float, block_cost: float, kind: str = "raw") -> pd.DataFrame:
        """Give the utility V − λ_F F − λ_K K of Merrell, Chandereng and Park, for each row.

        It needs two binary arms, simulated with the `CMH` test. Its columns are `utility`, its
        standard error `utility_se`, and its standard deviation between trials `utility_sd`.

        Parameters
        ----------
        failure_cost, block_cost : float
            λ_F and λ_K.
        kind : {"raw", "smoothed", "true"}
            The rates in F. The first two are what `solve_blocked` maximizes. "true" is the utility
            in the paper's tables, which also has z²/n of the CMH test in place of V.
        """
        checks.choice("kind", kind, ("raw", "smoothed", "true"))
        failure_cost = checks.number("failure_cost", failure_cost, 0)
        block_cost = checks.number("block_cost", block_cost, 0)
        if np.isnan(self._moments).any():
            raise ValueError(
                "utility needs two binary arms, from simulate(..., test=CMH()), and no looks"
            )
        mean, variance = mean_and_variance(self._moments, failure_cost, block_cost, kind)
        error = error_of_mean(variance, self.reps)
        return pd.DataFrame({"utility": mean, "utility_se": error, "utility_sd": np.sqrt(variance)})

    def standard_errors(self, reps: int) -> pd.DataFrame:
        """Give the errors of `share_a`, `share_a_sd` and `reject` that `reps` trials would have.

        Use it to choose `reps`, or to judge a figure that someone else simulated.
        """
        reps = checks.whole_number("reps", reps, 2)
        allocation, n = self.allocation.to_numpy().T, self.summary["n"].to_numpy()
        share, spread = mean_and_sd(share_moments(allocation, n, self._ends), reps)
        reject = self.summary["reject"].to_numpy()
        rejecting = error_of_mean(reject * (1 - reject), reps)
        return pd.DataFrame(
            {"share_a": share.error, "share_a_sd": spread.error, "reject": rejecting}
        )

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=40)
        return "\n".join([*self._opening(), table, self._provenance()])

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=40, border=0)
        opening = "".join(f"<p>{html.escape(each)}</p>" for each in self._opening())
        return f"{opening}{table}<p><small>{html.escape(self._provenance())}</small></p>"

    def _opening(self) -> list[str]:
        return [*(f"Warning: {each}" for each in self.warnings), *filter(None, [self._heading])]

    def _table(self) -> pd.DataFrame:
        table = self.summary[["design", "n", "method", *mean_columns(self.scenario)]].copy()
        shown = list(_SHOWN)
        if self.adjust:
            shown[1:2] = self.summary.filter(regex="^(share_[b-j]|reject_.|familywise)$")
        if any(self._ends) or self._heading:
            more = "^(power|familywise|n_mean|stop_early|win_.|patients_.)$"
            shown = ["reject", *self.summary.filter(regex=more)]
        if self.scenario.response.is_timed:
            shown = [each for each in shown if each != "total_response"]
            shown += list(self.summary.filter(regex="^(events_.|events_mean|duration_mean)$"))
        for metric in shown:
            table[metric] = list(
                map(with_error, self.summary[metric], self.summary[f"{metric}_se"])
            )
        return table

    def _provenance(self) -> str:
        method = (
            f"{self.reps:,} trials, seed {self.seed}; ± one standard error"
            if self.reps
            else "Exact"
        )
        conduct = self.scenario.stresses | {
            "adjust": self.test and not any(self._ends) and self.adjust
        }
        for name, usual in {
            "update_every": 1,
            "better": "higher",
            "looks": 1,
            "stopping": None,
            "count": "allocated",
            "after_win": "stop",
            "noninferiority": None,
            "superiority_margin": None,
            "strata": None,
            "adapt": "pooled",
            "after_drop": "share",
            "events": None,
            "follow_up": None,
        }.items():
            conduct[name] = self._setting(name) != usual and self._setting(name)
        notes = "".join(f" {name}={value!r}." for name, value in conduct.items() if value)
        test = f" Test: {self.test!r}." if self.test else ""
        return f"{method}.{test}{notes} rarlab {self.version}."


def result_of(
    made: Sequence[Part], trial: Any, scenario: Scenario, seed: int | None, reps: int | None
) -> Result:
    parts = [each.rows for each in made]
    chances = [part.allocation for part in parts]
    width = max(each.shape[1] for each in chances)
    padded = [
        np.pad(x, [(0, 0), (0, width - x.shape[1])]) if x.shape[1] < width else x for x in chances
    ]
    summary = pd.concat([part.summary for part in parts], ignore_index=True)
    if "n_mean" in summary:
        summary = _with_fixed_sizes(summary, scenario)
    exact = [x.allocation.sum(axis=1).min() for x in parts if x.summary["method"][0] == "exact"]
    return Result(
        summary=summary,
        looks=_stacked(parts, "looks", ["design", "look", "n"]),
        probability_dropped=float(1 - min([1, *exact])),
        _parts=made,
        _ends=[each for part in parts for each in part.ends],
        allocation=pd.DataFrame(np.concatenate(padded).T).rename_axis("k"),
        paths=pd.DataFrame(np.concatenate([part.paths for part in parts]).astype(int)),
        histories=_stacked(parts, "histories", ["trial", "block"]),
        patients=_stacked(parts, "patients", ["trial", "patient"]),
        replicates=_stacked(parts, "replicates", ["trial"]),
        by_stratum=_stacked(parts, "by_stratum", ["design", "n", "stratum"]),
        trial=trial,
        scenario=scenario,
        seed=seed,
        reps=reps,
        _moments=np.concatenate([part.moments for part in parts]),
    )


def _stacked(parts: Sequence[Rows], name: str, columns: list[str]) -> pd.DataFrame:
    """Join the parts' tables, with `row` counted through the whole summary."""
    firsts = np.cumsum([0, *(len(part.summary) for part in parts)])
    pairs = zip((getattr(part, name) for part in parts), firsts, strict=False)
    tables = [each.assign(row=each["row"] + first) for each, first in pairs if each is not None]
    return (
        pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["row", *columns])
    )


def _with_fixed_sizes(summary: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """Fill in what is known of the trials without a stopping rule, beside those that have one."""
    n, names = summary["n"], [f"_{arm}{se}" for arm in ARMS[: scenario.arms] for se in ("", "_se")]
    zeros = "n_mean_se", "n_sd", "n_sd_se", "stop_early", "stop_early_se", "outcomes_mean_se"
    patients = {f"patients{name}": n * summary[f"share{name}"] for name in names}
    return summary.fillna(
        {"n_mean": n, "outcomes_mean": n * (1 - scenario.missing)}
        | dict.fromkeys(zeros, 0.0)
        | patients
    )


def parts_of(result: Result) -> Sequence[Part]:
    return result._parts


def ends_at(result: Result, row: int) -> Ends:
    """Return the joint distribution of N_A and the size, with a stopping rule or without."""
    n = result.summary["n"][row]
    chances = result.allocation[row].to_numpy()[: n + 1]
    return result._ends[row] or Ends(np.arange(n + 1.0), np.full(n + 1, n), chances)


def trials_of(result: Result) -> Mapping[str, Trial]:
    """Return each trial by its name in the summary."""
    trial = result.trial
    return {str(trial.design): trial} if isinstance(trial, Trial) else trial


def with_error(value: float, error: float) -> str:
    """Write the value to the precision that its standard error supports."""
    if not is_uncertain(value, error):
        return f"{round(value, 12) + 0.0:.5g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
