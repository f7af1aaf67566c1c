"""The one result type, whether exact or simulated."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rarlab import _checks
from rarlab._kernels import TIE
from rarlab._version import __version__
from rarlab.designs.contract import Design
from rarlab.evaluation.summary import error_of_mean, share_on_a
from rarlab.inference.contract import Test
from rarlab.scenarios import Scenario

_SHOWN = ("share_a", "share_a_sd", "reject", "total_response", "bias", "mse")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    design, scenario, test
        What was evaluated. `design` is one design or a dict of them, as it was given.
    seed, reps : int or None
        The seed and the number of simulated trials; None if every row is exact.
    version : str
        The version of rarlab.
    """

    summary: pd.DataFrame
    allocation: pd.DataFrame
    paths: pd.DataFrame
    design: Design | Mapping[str, Design]
    scenario: Scenario
    test: Test
    seed: int | None
    reps: int | None
    version: str = __version__

    def share_below(self, share: float, *, reps: int | None = None) -> pd.DataFrame:
        """P(N_A/n < share) for each row of the summary, as `probability` and `probability_se`.

        Given `reps`, the error is the one that so many trials would have.
        """
        share = _checks.number("share", share, 0, 1)
        shares = self.allocation.index.to_numpy()[:, None] / self.summary["n"].to_numpy()
        probability = self.allocation.where(shares < share - TIE, 0.0).sum().clip(upper=1)
        variance = (probability * (1 - probability)).to_numpy()
        if reps is None:
            error = error_of_mean(variance, self.reps) * (self.summary["method"] == "simulated")
        else:
            error = error_of_mean(variance, _checks.whole_number("reps", reps, 2))
        return pd.DataFrame({"probability": probability, "probability_se": error})

    def quantiles(self, levels: Sequence[float] = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Quantiles of N_A, a column per level: the least k with P(N_A ≤ k) at or above it."""
        levels = [_checks.number("a level", each, 0, 1, strict=True) for each in np.ravel(levels)]
        cumulative = self.allocation.to_numpy().cumsum(axis=0)
        return pd.DataFrame({level: (cumulative < level - TIE).sum(axis=0) for level in levels})

    def standard_errors(self, reps: int) -> pd.DataFrame:
        """The errors of `share_a`, `share_a_sd` and `reject` that `reps` trials would have.

        Use it to choose `reps`, or to judge a figure that someone else simulated.
        """
        reps = _checks.whole_number("reps", reps, 2)
        share, spread = share_on_a(self.allocation.to_numpy().T, self.summary["n"].to_numpy(), reps)
        reject = self.summary["reject"].to_numpy()
        rejecting = error_of_mean(reject * (1 - reject), reps)
        return pd.DataFrame(
            {"share_a": share.error, "share_a_sd": spread.error, "reject": rejecting}
        )

    def plot(self) -> Any:
        """A HoloViews figure: curves over a grid, or the allocation for a single scenario."""
        from rarlab import plots

        return plots.overview(self)

    def __repr__(self) -> str:
        return f"{self._table().to_string(max_rows=40)}\n{self._provenance()}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=40, border=0)
        return f"{table}<p><small>{html.escape(self._provenance())}</small></p>"

    def _table(self) -> pd.DataFrame:
        table = self.summary.loc[:, :"mean_b"].copy()
        for metric in _SHOWN:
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
        return f"{method}. Test: {self.test!r}. rarlab {self.version}."


def with_error(value: float, error: float) -> str:
    """The value to the precision that its standard error supports."""
    if not error > 0:
        return f"{round(value, 12) + 0.0:.5g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
