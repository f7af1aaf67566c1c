"""The design of Yi and Wang (2023), beside the RSIHR coin and equal randomization."""

from typing import Any

import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers
from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe


class YiWangPage(Page):
    slug = "yi-wang"
    label = "Yi–Wang"
    heading = "Yi and Wang: lean toward the better arm, by a fixed amount"
    introduction = (
        "The arm that looks better one patient ahead gets probability 1 − γ. "
        "A is the new treatment, B is the control, and a larger response is better."
    )

    gamma = param.Number(0.25, bounds=(0, 0.5), step=0.01, label="Least chance of either arm, γ")
    zeta = param.Number(0.05, bounds=(0, 0.3), step=0.005, label="Margin for calling a tie, ζ")
    eta = param.Number(0.1, bounds=(0, 0.3), step=0.005, label="Margin when looking ahead, η")
    burn_in = param.Integer(5, bounds=(1, 10), step=1, label="Burn-in per arm, d/2")
    response = param.Selector(objects={"Binary": "binary", "Exponential": "exponential"})
    n = param.Integer(100, bounds=(20, 300), step=2, label="Patients, n")
    rate_a = param.Number(0.6, bounds=(0, 1), step=0.01, label="Success rate on A, θA")
    rate_b = param.Number(0.4, bounds=(0, 1), step=0.01, label="Success rate on B, θB")
    mean_a = param.Number(7.0, bounds=(1, 12), step=0.1, label="Mean response on A, θA")
    mean_b = param.Number(5.0, bounds=(1, 12), step=0.1, label="Mean response on B, θB")

    def sections(self) -> dict[str, list[str]]:
        binary = self.response == "binary"
        return {
            "The design": ["gamma", "zeta", "eta", *([] if binary else ["burn_in"])],
            "The trial": ["response", "n"],
            "The truth": ["rate_a", "rate_b"] if binary else ["mean_a", "mean_b"],
        }

    def recipes(self) -> list[Recipe]:
        a, b = self._means()
        margins = self.gamma, self.zeta, self.eta
        designs: dict[str, rl.Design]
        if self.response == "binary":
            designs = {"Yi–Wang": rl.YiWang(*margins), "RSIHR coin": rl.DBCD("rsihr", 100, 1)}
            scenario: Any = rl.Binary(sorted({a, b, *(step / 40 for step in range(41))}), b)
            test = rl.Wald(alternative="greater", critical=1.645, smoothing=1)
            efforts: list[dict[str, int]] = [{}]
        else:
            designs = {"Yi–Wang": rl.YiWang(*margins, self.burn_in)}
            scenario = rl.Exponential(sorted({a, b, *range(1, 13)}), b)
            test = rl.Wald(alternative="greater", critical=1.82)
            efforts = [{"reps": reps, "seed": SEED} for reps in (4_000, 50_000)]
        designs["Equal randomization"] = rl.CompleteRandomization()

        result = Name("result")
        figures = {
            "power": Call(plots.curves, result, "reject", mark=a, title="Power"),
            "share": Call(plots.curves, result, "share_a", mark=a, title="Expected share on A"),
            "spread": Call(
                plots.allocation, result, mean_a=a, title="Distribution of the share on A"
            ),
        }
        given = {"designs": designs, "scenario": scenario, "test": test}
        arguments = {"n": self.n, "test": Name("test")}
        return [
            Recipe(
                given
                | {
                    "result": Call(
                        rl.evaluate, Name("designs"), Name("scenario"), **arguments, **effort
                    )
                },
                figures,
            )
            for effort in efforts
        ]

    def headline(self, values: dict[str, Any]) -> str:
        result, (a, b) = values["result"], self._means()
        true, null = (result.summary[result.summary["mean_a"] == mean] for mean in (a, b))
        binary = self.response == "binary"
        columns = {
            "Share on A": numbers(true, "share_a"),
            "SD of that share": numbers(true, "share_a_sd"),
            "Power" if a > b else "Chance of rejecting": numbers(true, "win_a"),
            "Type I error": numbers(null, "reject"),
            "Expected successes" if binary else "Total response": numbers(
                true, "total_response", 1
            ),
        }
        caption = (
            f"{self.n} patients; A = {a:g} (dotted line) and B = {b:g}. The type I error is at "
            f"A = B = {b:g}. "
            f"The paper's one-sided Wald test rejects if z > {result.test.critical}. "
        )
        if binary:
            caption += "The RSIHR coin aims at the fewest failures for a given precision."
        else:
            caption += "The RSIHR coin is defined for binary responses only."
        return headline(result, columns, caption)

    def _means(self) -> tuple[float, float]:
        if self.response == "binary":
            return self.rate_a, self.rate_b
        return self.mean_a, self.mean_b
