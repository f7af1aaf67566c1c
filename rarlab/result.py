"""The one result type, whether exact or simulated."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rarlab._version import __version__
from rarlab.designs.contract import Design
from rarlab.inference.contract import Test
from rarlab.kernels.batch import TIE, Floats
from rarlab.scenarios import Scenario
from rarlab.simulation.chunks import PARTS
from rarlab.summary import error_of_mean, share_on_a
from rarlab.support import checks

_SHOWN = ("share_a", "share_a_sd", "reject", "total_response", "bias", "mse")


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
        Monte Carlo standard error, which is 0 when the row is exact.
    allocation : DataFrame
        P(N_A = k), with k as the index and one column per row of the summary.
    paths : DataFrame
        N_A in each trial that `simulate` was asked to keep: a column per trial, and the rows of
        the summary. Over several sizes, a column follows one trial as it grows.
    histories : DataFrame
        The trials that `simulate` was asked to keep: the summary's `row`, the `trial`, and each
        arm's patients and total response after each `block`, or each patient if there are none.
    design, scenario, test, update_every, adjust
        What was evaluated. `design` is one design or a dict of them, as it was given, and `test`
        is a dict if the designs' tests differ.
    seed, reps : int or None
        The seed and the number of simulated trials; None if every row is exact.
    version : str
        The version of rarlab.
    """

    summary: pd.DataFrame
    allocation: pd.DataFrame
    paths: pd.DataFrame
    histories: pd.DataFrame
    design: Design | Mapping[str, Design]
    scenario: Scenario
    test: Test | Mapping[str, Test]
    seed: int | None
    reps: int | None
    update_every: int
    adjust: str | None
    _moments: Floats  # for each row, the mean products of a trial's `tally.PARTS`
    version: str = __version__

    def share_below(self, share: float, *, reps: int | None = None) -> pd.DataFrame:
        """P(N_A/n < share) for each row of the summary, as `probability` and `probability_se`.

        Given `reps`, the error is the one that so many trials would have.
        """
        share = checks.number("share", share, 0, 1)
        shares = self.allocation.index.to_numpy()[:, None] / self.summary["n"].to_numpy()
        probability = self.allocation.where(shares < share - TIE, 0.0).sum().clip(upper=1)
        variance = (probability * (1 - probability)).to_numpy()
        if reps is None:
            error = error_of_mean(variance, self.reps) * (self.summary["method"] == "simulated")
        else:
            error = error_of_mean(variance, checks.whole_number("reps", reps, 2))
        return pd.DataFrame({"probability": probability, "probability_se": error})

    def quantiles(self, levels: Sequence[float] = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Quantiles of N_A, a column per level: the least k with P(N_A ≤ k) at or above it."""
        levels = [checks.number("a level", each, 0, 1, strict=True) for each in np.ravel(levels)]
        cumulative = self.allocation.to_numpy().cumsum(axis=0)
        return pd.DataFrame({level: (cumulative < level - TIE).sum(axis=0) for level in levels})

    def imbalance(self, levels: Sequence[float] = (0.05, 0.95)) -> pd.DataFrame:
        """N_A − N_B in a trial of two arms: its `mean`, `mean_se`, and a column per quantile."""
        self._require_two_arms("imbalance")
        n = self.summary["n"]
        mean = {"mean": n * (2 * self.summary["share_a"] - 1)}
        table = pd.DataFrame(mean | {"mean_se": 2 * n * self.summary["share_a_se"]})
        return table.join((2 * self.quantiles(levels)).sub(n, axis=0))

    def utility(self, failure_cost: float, block_cost: float, kind: str = "raw") -> pd.DataFrame:
        """The utility V − λ_F F − λ_K K of Merrell, Chandereng and Park, for each row.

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
        weights = {
            "z_squared" if kind == "true" else "power_proxy": 1.0,
            f"failures_{kind}": -checks.number("failure_cost", failure_cost, 0),
            "blocks": -checks.number("block_cost", block_cost, 0),
        }
        if np.isnan(self._moments).any():
            raise ValueError("utility needs two binary arms, from simulate(..., test=CMH())")
        vector = np.array([weights.get(part, 0.0) for part in PARTS])
        mean = self._moments[:, PARTS.index("one")] @ vector
        variance = np.maximum(self._moments @ vector @ vector - mean**2, 0)
        error = error_of_mean(variance, self.reps)
        return pd.DataFrame({"utility": mean, "utility_se": error, "utility_sd": np.sqrt(variance)})

    def _require_two_arms(self, use: str) -> None:
        if (arms := self.scenario.means.shape[1]) != 2:
            raise ValueError(f"{use} needs two arms, not {arms}")

    def standard_errors(self, reps: int) -> pd.DataFrame:
        """The errors of `share_a`, `share_a_sd` and `reject` that `reps` trials would have.

        Use it to choose `reps`, or to judge a figure that someone else simulated.
        """
        reps = checks.whole_number("reps", reps, 2)
        share, spread = share_on_a(self.allocation.to_numpy().T, self.summary["n"].to_numpy(), reps)
        reject = self.summary["reject"].to_numpy()
        rejecting = error_of_mean(reject * (1 - reject), reps)
        return pd.DataFrame(
            {"share_a": share.error, "share_a_sd": spread.error, "reject": rejecting}
        )

    def __repr__(self) -> str:
        return f"{self._table().to_string(max_rows=40)}\n{self._provenance()}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=40, border=0)
        return f"{table}<p><small>{html.escape(self._provenance())}</small></p>"

    def _table(self) -> pd.DataFrame:
        table = self.summary[["design", "n", "method", *self.scenario._columns()]].copy()
        shown = list(_SHOWN)
        if self.adjust:
            shown[1:2] = self.summary.filter(regex="^(share_[b-j]|reject_.|familywise)$")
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
        conduct = self.scenario._stresses | {"adjust": self.adjust}
        conduct["update_every"] = self.update_every > 1 and self.update_every
        notes = "".join(f" {name}={value!r}." for name, value in conduct.items() if value)
        return f"{method}. Test: {self.test!r}.{notes} rarlab {self.version}."


def with_error(value: float, error: float) -> str:
    """The value to the precision that its standard error supports."""
    if not error > 0:
        return f"{round(value, 12) + 0.0:.5g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
