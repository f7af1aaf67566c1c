"""The constrained designs of Baas, Braaksma and Boucherie, solved again at every move."""

from html import escape
from typing import Any, ClassVar

import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers
from ..frame.page import Page
from ..frame.recipe import Call, Name, Recipe

_CURVES = {
    "share_best": "Patient benefit",
    "reject": "Rejection rate",
    "bias": "Bias",
    "mse": "Mean squared error",
}
_CUTS = (0, 0.25, 0.5, 0.75, 0.9, 1)
_MEASURES = {  # what each kind of constraint limits, by its name in a policy's table
    rl.AverageSize.__name__: "Average type I error",
    rl.MaxSize.__name__: "Highest type I error",
    rl.AveragePower.__name__: "Average power",
    rl.MeanSquaredError.__name__: "MSE",
    rl.Robustness.__name__: "Successes, flat prior",
}


def _mean(default: float, arm: str) -> Any:
    return param.Number(default, bounds=(0.05, 0.95), step=0.05, label=f"Mean rate on {arm}")


def _weight(default: int) -> Any:
    return param.Integer(default, bounds=(1, 100), step=1, label="Weight, in patients per arm")


class OptimalPage(Page):
    slug = "optimal"
    label = "Optimal designs"
    heading = "Optimal designs: the most successes that the constraints allow"
    introduction = "Each move solves the constrained design (CMDP) again. All curves are exact."
    saves = "design"
    scales: ClassVar = {
        "xi": [0, 0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.997, 0.998, 0.999, 0.9995, 0.9999, 1]
    }

    problem = param.Selector(
        objects={"Robustness": "robustness", "Estimation": "estimation", "Testing": "testing"}
    )
    xi = param.Number(0.99, bounds=(0, 1), label="Robustness to a flat prior, ξ")
    error = param.Selector(objects={"Overall (E1)": "overall", "By region (E2)": "regions"})
    xi_1 = param.Number(1.05, bounds=(0.95, 2), step=0.01, label="MSE over a fair coin's, ξ₁")
    xi_2 = param.Number(1.0, bounds=(0.8, 2), step=0.01, label="MSE over CRDP's, ξ₂")
    held = param.Selector(objects={"On average": "average", "At every rate": "everywhere"})
    size = param.Number(0.05, bounds=(0.01, 0.15), step=0.005, label="Type I error at most, α*")
    power = param.Number(0.6, bounds=(0, 0.95), step=0.01, label="Average power at least, 1 − β")
    n = param.Integer(75, bounds=(20, 200), step=5, label="Patients, n")
    p = param.Number(0.95, bounds=(0.5, 1), step=0.01, label="Highest probability of an arm, p")
    # Robustness means nothing under a flat prior, so it has a prior of its own.
    belief_a, belief_b, belief_weight = _mean(0.6, "A"), _mean(0.3, "B"), _weight(10)
    prior_a, prior_b, prior_weight = _mean(0.5, "A"), _mean(0.5, "B"), _weight(2)
    rate_b = param.Number(0.3, bounds=(0, 1), step=0.01, label="True rate on B, for the curves")
    stage = param.Integer(40, bounds=(10, 90), step=5, label="Map: % of the trial done")
    split = param.Integer(50, bounds=(10, 90), step=5, label="Map: % of those on A")

    def sections(self) -> dict[str, list[str]]:
        estimation = ["xi_1"] if self.error == "overall" else ["xi_2", "size", "power"]
        limits = {
            "robustness": ["xi"],
            "estimation": ["error", *estimation],
            "testing": ["held", "size", "power"],
        }
        return {
            "The constraints": ["problem", *limits[self.problem]],
            "The trial": ["n", "p"],
            "The prior": self._prior_names(),
            "The view": ["rate_b", "stage", "split"],
        }

    def recipes(self) -> list[Recipe]:
        many = (self.problem, self.error) == ("estimation", "regions")
        many |= (self.problem, self.held) == ("testing", "everywhere")
        return [self._recipe(tolerance) for tolerance in ((3e-4, 1e-6) if many else (1e-6,))]

    def _recipe(self, tolerance: float) -> Recipe:
        *means, weight = (getattr(self, name) for name in self._prior_names())
        prior = tuple((round(x * weight, 9), round((1 - x) * weight, 9)) for x in means)
        rates = sorted({self.rate_b, self._better(), *(step / 50 for step in range(51))})
        steps = {
            "test": rl.Fisher(alpha=0.1),
            "dp": Call(rl.solve_dp, self.n, prior=prior),
            "crdp": Call(rl.solve_crdp, self.n, prior=prior),
            "constraints": self._constraints(),
            "policy": Call(
                rl.solve_cmdp, self.n, Name("constraints"), self.p, prior, tolerance=tolerance
            ),
            "designs": {
                "Fair coin (ER)": rl.CompleteRandomization(),
                "Unconstrained (DP)": Name("dp"),
                "Randomized (CRDP)": Name("crdp"),
                "Constrained (CMDP)": Name("policy"),
            },
            "truth": rl.Binary(rates, self.rate_b),
            "result": Call(rl.exact, Name("designs"), Name("truth"), n=self.n, test=Name("test")),
        }
        figures = {
            metric: Call(plots.curves, Name("result"), metric, mark=self.rate_b, title=title)
            for metric, title in _CURVES.items()
        }
        done = self.n * self.stage // 100
        on_a = done * self.split // 100
        figures["choices"] = Call(
            plots.decisions, Name("policy"), (on_a, done - on_a), title="What the CMDP does next"
        )
        return Recipe(steps, figures)

    def headline(self, values: dict[str, Any]) -> str:
        rows, better = values["result"].summary, self._better()
        true, null = (rows[rows["mean_a"] == rate] for rate in (better, self.rate_b))
        solved = (f"{values[name].value:.2f}" for name in ("dp", "crdp", "policy"))
        columns = {
            "Successes under the prior": ["–", *solved],
            "Share on the better arm": numbers(true, "share_best"),
            "Power": numbers(true, "power"),
            "Type I error": numbers(null, "reject"),
        }
        caption = (
            f"Share and power at A = {better:g}, B = {self.rate_b:g}; type I error at "
            f"A = B = {self.rate_b:g}. Fisher's two-sided test at a nominal 0.1."
        )
        if any(isinstance(each, rl.AverageSize) for each in values["constraints"]):
            caption += " α* limits only the average over rates."
        return headline(values["result"], columns, caption)

    def aside(self, values: dict[str, Any]) -> str:
        policy, at_edge = values["policy"], self.problem == "robustness" and self.xi == 1
        rows = "".join(
            f"<tr><td>{escape(_measure(x.constraint))}</td>"
            f"<td>{'≤' if x.sense == 'at most' else '≥'} {x.limit:.4g}</td>"
            f"<td>{x.achieved:.4g}</td><td>{_price(x.price, at_edge)}</td></tr>"
            for x in policy.constraints.itertuples()
        )
        gap = (
            f"a relative gap of {policy.gap:.0e}" if policy.gap > 1e-9 else "which this one attains"
        )
        early = "" if policy.converged else " The solver stopped early."
        return (
            "<div class='limits'><table><thead><tr><th>Constraint</th><th>Limit</th>"
            f"<th>Achieved</th><th>Price</th></tr></thead><tbody>{rows}</tbody></table></div>"
            "<p class='caption'>A price is the successes gained per unit by which a limit is "
            f"eased. No design within the limits beats {policy.bound:.4f} successes, "
            f"{gap}.{early}</p>"
        )

    def explained(self, error: Exception) -> str:
        if not isinstance(error, rl.Infeasible) or error.nearest is None:
            return super().explained(error)
        controls = {
            rl.AverageSize: "size",
            rl.MaxSize: "size",
            rl.AveragePower: "power",
            rl.MeanSquaredError: "xi_1" if self.error == "overall" else "xi_2",
            rl.Robustness: "xi",
        }
        names = [controls[type(each)] for each in error.conflict]
        limits = " and ".join(f"“{self.param[x].label}” = {getattr(self, x):g}" for x in names)
        misses = [
            f"{_measure(x.constraint)}: {x.achieved:.4g}, against {x.sense} {x.limit:.4g}."
            for x in error.nearest.head(3).itertuples()
        ]
        return (
            f"No design of {self.n} patients can meet {limits}"
            f"{' together. Ease one of them' if names[1:] else '. Ease that limit'}. "
            f"This is how near a design can come. {' '.join(misses)}"
        )

    def _prior_names(self) -> list[str]:
        kind = "belief" if self.problem == "robustness" else "prior"
        return [f"{kind}_{part}" for part in ("a", "b", "weight")]

    def _better(self) -> float:
        """The rate on A that the headline is for."""
        return round(self.rate_b + (0.3 if self.rate_b <= 0.7 else -0.3), 9)

    def _constraints(self) -> list[Any]:
        if self.problem == "robustness":
            return [rl.Robustness(self.xi)]
        power = Call(rl.AveragePower, Name("test"), self.power)
        if self.problem == "testing":
            size = rl.AverageSize if self.held == "average" else rl.MaxSize
            return [Call(size, Name("test"), self.size), power]
        if self.error == "overall":
            return [Call(rl.MeanSquaredError, self.xi_1, rl.CompleteRandomization())]
        error = Call(rl.MeanSquaredError, self.xi_2, Name("crdp"), _CUTS)
        return [Call(rl.AverageSize, Name("test"), self.size), power, error]


def _measure(constraint: str) -> str:
    kind, comma, region = constraint.partition(", ")
    return _MEASURES[kind] + comma + region


def _price(price: float, at_edge: bool) -> str:
    """At the edge of what is feasible, every high enough price gives the same design."""
    return "not defined" if at_edge else f"{price:,.2f}"
