"""The two designs of Muliere, Paganoni and Secchi against a trial with equal arms."""

from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers
from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe


class ContinuousPage(Page):
    slug = "continuous"
    label = "Continuous responses"
    heading = "Continuous responses: is adapting worth the extra patients?"
    introduction = (
        "n* is the size at which a design has the power of n patients in equal arms. "
        "Responses are normal, with mean 1\u00a0+\u00a0Δ on A and 1 on B."
    )

    effect = param.Number(0.2, bounds=(0.05, 0.8), step=0.01, label="True effect, Δ")
    sd = param.Number(0.25, bounds=(0.1, 1), step=0.01, label="SD of a response, σ")
    b = param.Number(0.915, bounds=(0, 3), step=0.005, label="Slope of mean difference, b")
    burn_in = param.Integer(3, bounds=(1, 10), step=1, label="Burn-in per arm, k")
    n = param.Integer(50, bounds=(20, 100), step=2, label="Patients with equal arms, n")
    level = param.Selector(objects={"Nominal": "nominal", "Corrected": "corrected"})

    def sections(self) -> dict[str, list[str]]:
        return {
            "The truth": ["effect", "sd"],
            "The designs": ["b", "burn_in"],
            "The default plan": ["n"],
            "The test's level": ["level"],
        }

    def recipes(self) -> list[Recipe]:
        mean = self._mean()
        grid = sorted({mean, *(round(1 + step / 20, 9) for step in range(1, 17))})
        given = {
            "designs": {
                "Reinforced urn": rl.ReinforcedUrn(self.burn_in),
                "Mean difference": rl.MeanDifference(self.b, burn_in=self.burn_in, sd=self.sd),
            },
            "test": rl.ZTest(sd=self.sd, alternative="greater"),
            "truth": rl.Normal([1, mean], 1, sd=self.sd),
            "grid": rl.Normal(grid, 1, sd=self.sd),
        }
        designs, found, mark = Name("designs"), Name("found"), self.effect
        figures = {
            "shares": Call(
                plots.fan, Name("result"), mean_a=mean, title="Allocation: median and quartiles"
            ),
            "sizes": Call(
                plots.equal_power_sizes,
                found,
                mark=mark,
                title="Size for equal power (dotted: equal arms)",
            ),
            "worse": Call(
                plots.worse_arm, found, mark=mark, title="On B at n*: median and quartiles"
            ),
            "colors": Call(plots.zone_map, found, mark=mark, title="Zones"),
        }
        sizes = sorted({self.n, *range(2 * self.burn_in, 4 * self.n + 1, self.n // 5)})
        search = {"n": self.n, "max_n": 4 * self.n, "correct_level": self.level == "corrected"}
        recipes = []
        for reps in (1_000, 20_000):
            common = {"test": Name("test"), "reps": reps, "seed": SEED}
            calls = {
                "result": Call(rl.simulate, designs, Name("truth"), n=sizes, **common),
                "found": Call(rl.zones, designs, Name("grid"), **search, **common),
            }
            recipes.append(Recipe(given | calls, figures))
        return recipes

    def headline(self, values: dict[str, Any]) -> str:
        result, found = values["result"], values["found"].summary
        at_n = result.summary[result.summary["n"] == self.n]
        true, null = (at_n[at_n["mean_a"] == mean] for mean in (self._mean(), 1))
        rows = [row for _, row in found[found["mean_a"] == self._mean()].iterrows()]
        raw = ", uncorrected" if self.level == "corrected" else ""
        columns = {
            f"Power at n{raw}": numbers(true, "power"),
            f"Type I error at n{raw}": numbers(null, "reject"),
            "n* (interval)": [
                self._cell(row, "n_star", "n_star_low", "n_star_high") for row in rows
            ],
            "Equal arms need": [f"{row['default_n']:.0f}" for row in rows],
            "On B at n* (quartiles)": [
                self._cell(row, "worse_median", "worse_q1", "worse_q3") for row in rows
            ],
            "Zone": [_zone(row) for row in rows],
        }
        level = (
            "a nominal 0.05" if self.level == "nominal" else "0.05, corrected in the search for n*"
        )
        caption = (
            f"One-sided z-test at {level}. The power to reach is {rows[0]['target']:.3f} (at most "
            f"0.999), and the search stops at {4 * self.n}. Red: the upper quartile on B exceeds "
            f"{self.n // 2}. Otherwise green if n* is at most 1.1 n, and yellow if it is more. "
            "An inflated type I error flatters n*, unless the level is corrected."
        )
        if rows[0]["capped"]:
            caption += (
                f" Here the cap binds: equal arms reach that power with {rows[0]['default_n']:.0f} "
                f"patients, so an n* below {self.n} is no saving. A design that is behind them "
                "both in all patients and on B is red."
            )
        return headline(result, columns, caption)

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        return values["found"].summary

    def _mean(self) -> float:
        return round(1 + self.effect, 9)

    def _cell(self, row: pd.Series, *columns: str) -> str:
        if pd.isna(row["n_star"]):
            return "–"
        texts = (
            f"> {4 * self.n}" if pd.isna(row[each]) else f"{row[each]:.0f}" for each in columns
        )
        return "{} ({} to {})".format(*texts)


def _zone(row: pd.Series) -> str:
    if row["dominated"]:
        return "red, behind equal arms"
    return row["zone"] + (", power capped" if row["capped"] and pd.notna(row["n_star"]) else "")
