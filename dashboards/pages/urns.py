"""The urns and coins of Dey's overview, side by side."""

from typing import Any

import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers
from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe

_NAMES = {
    "ptw": "Play-the-winner",
    "rpw": "Randomized play-the-winner",
    "dtl": "Drop-the-loser",
    "smle": "Sequential estimate (SMLE)",
    "dbcd": "Doubly adaptive coin (DBCD)",
    "erade": "Efficient coin (ERADE)",
    "blocks": "Permuted blocks of 4",
}


class UrnsPage(Page):
    slug = "urns"
    label = "Urns and coins"
    heading = "Urns and coins: where the allocation goes, and how steadily"
    introduction = "The urns all tend to one share. The coins tend to the target that you choose."

    designs = param.ListSelector(
        default=["rpw", "dtl", "dbcd"], objects={name: key for key, name in _NAMES.items()}
    )
    target = param.Selector(objects={"RSIHR": "rsihr", "Neyman": "neyman", "Urn": "urn"})
    gamma = param.Number(2.0, bounds=(0, 20), step=0.5, label="DBCD's pull to the target, γ")
    n = param.Integer(100, bounds=(20, 300), step=2, label="Patients, n")
    rate_a = param.Number(0.7, bounds=(0, 1), step=0.01, label="Success rate on A, pA")
    rate_b = param.Number(0.4, bounds=(0, 1), step=0.01, label="Success rate on B, pB")

    def sections(self) -> dict[str, list[str]]:
        return {
            "Designs": ["designs"],
            "The coins' target": ["target", "gamma"],
            "The trial and the truth": ["n", "rate_a", "rate_b"],
        }

    def recipes(self) -> list[Recipe]:
        if not self.designs:
            raise ValueError("Tick at least one design.")
        every = {
            "ptw": rl.PlayTheWinner(),
            "rpw": rl.RandomizedPlayTheWinner(),
            "dtl": rl.DropTheLoser(),
            "smle": rl.SMLE(self.target),
            "dbcd": rl.DBCD(self.target, self.gamma),
            "erade": rl.ERADE(self.target),
            "blocks": rl.PermutedBlocks(),
        }
        sizes = sorted({max(4, 2 * round(self.n * step / 40)) for step in range(1, 20)} | {self.n})
        result, true = Name("result"), {"mean_a": self.rate_a}
        steps = {
            "designs": {
                _NAMES[key]: design for key, design in every.items() if key in self.designs
            },
            "scenario": rl.Binary(sorted({self.rate_a, self.rate_b}), self.rate_b),
            "result": Call(
                rl.evaluate,
                Name("designs"),
                Name("scenario"),
                n=sizes,
                test=rl.Score(),
                reps=20_000,
                seed=SEED,
            ),
        }
        figures = {
            "paths": Call(plots.fan, result, coverage=0.8, title="Allocation paths", **true),
            "final": Call(plots.allocation, result, title="Final allocation", n=self.n, **true),
            "power": Call(
                plots.tradeoff,
                result,
                y="power",
                title="Variability against power",
                n=self.n,
                **true,
            ),
        }
        return [Recipe(steps, figures)]

    def headline(self, values: dict[str, Any]) -> str:
        result = values["result"]
        final = result.summary[result.summary["n"] == self.n]
        true, null = (final[final["mean_a"] == rate] for rate in (self.rate_a, self.rate_b))
        truth = rl.Binary(self.rate_a, self.rate_b)
        limits = [design.limit(truth)["share_a"] for design in values["designs"].values()]
        columns = {
            "Share on A": numbers(true, "share_a"),
            "Its limit": [f"{each[0]:.3f}" if each.notna()[0] else "none" for each in limits],
            "Its SD": numbers(true, "share_a_sd"),
            "Power": numbers(true, "power"),
            "Type I error": numbers(null, "reject"),
        }
        caption = (
            f"{self.n} patients; two-sided score test at a nominal 0.05, with its type I error at "
            f"A = B = {self.rate_b:g}. A fan shows the median and the central 80% of trials, and "
            "its dotted line is the limit."
        )
        return headline(result, columns, caption)
