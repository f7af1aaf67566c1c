"""The blocked design of Merrell, Chandereng and Park, solved and simulated at every move."""

from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers
from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe

_SWEEP = (1, 2, 3, 4, 6)
_MOST_COLUMNS = 9  # of second blocks, which fit a laptop's screen


class BlockedPage(Page):
    slug = "blocked"
    label = "Blocked trials"
    heading = "Blocked trials: each block's size and split from the results so far"
    introduction = (
        "TrialMDP maximizes a proxy for power, less λF × excess failures and λK × blocks."
    )
    saves = "design"

    failure_cost = param.Number(4.0, bounds=(0, 10), step=0.25, label="Cost of failures, λF")
    block_cost = param.Number(0.01, bounds=(0, 0.2), step=0.005, label="Cost of a block, λK")
    n = param.Integer(46, bounds=(12, 150), step=2, label="Patients, N")
    rate_a = param.Number(0.4, bounds=(0, 1), step=0.01, label="Success rate on A, pA")
    rate_b = param.Number(0.1, bounds=(0, 1), step=0.01, label="Success rate on B, pB")

    def sections(self) -> dict[str, list[str]]:
        return {
            "The design": ["failure_cost", "block_cost", "n"],
            "The truth": ["rate_a", "rate_b"],
        }

    def recipes(self) -> list[Recipe]:
        result, true = Name("result"), {"mean_a": self.rate_a}
        given = {
            "policy": Call(rl.solve_blocked, self.n, self.failure_cost, self.block_cost),
            "designs": {
                "1:1": rl.PermutedBlocks(self.n + self.n % 2),
                "RAR": rl.BlockedRAR(None),
                "Blocked RAR": rl.BlockedRAR(),
                "TrialMDP": Name("policy"),
            },
            "others": {
                f"λF = {cost}": Call(rl.solve_blocked, self.n, cost, self.block_cost)
                for cost in _SWEEP
            },
            "test": rl.CMH(alternative="greater"),
            "truth": rl.Binary(self.rate_a, self.rate_b),
            "both": rl.Binary(sorted({self.rate_a, self.rate_b}), self.rate_b),
        }
        adaptive = ["RAR", "Blocked RAR", "TrialMDP"]
        figures = {
            "paths": Call(plots.histories, Name("kept"), title="TrialMDP's trials, block by block"),
            "edge": Call(
                plots.frontier, result, Name("sweep"), title="Imbalance against power", **true
            ),
            "final": Call(
                plots.allocation, result, title="Final allocation", design=adaptive, **true
            ),
        }
        recipes = []
        for reps in (1_000, 40_000):
            common = {"n": self.n, "test": Name("test"), "seed": SEED}
            truth, few = Name("truth"), min(reps, 4_000)
            calls = {
                "result": Call(rl.simulate, Name("designs"), Name("both"), reps=reps, **common),
                "sweep": Call(rl.simulate, Name("others"), truth, reps=reps, **common),
                "kept": Call(rl.simulate, Name("policy"), truth, reps=few, histories=few, **common),
            }
            recipes.append(Recipe(given | calls, figures))
        return recipes

    def headline(self, values: dict[str, Any]) -> str:
        result = values["result"]
        rows = result.summary.join(result.imbalance().add_prefix("lead_"))
        rows = rows.join(result.utility(self.failure_cost, self.block_cost))
        true, null = (rows[rows["mean_a"] == rate] for rate in (self.rate_a, self.rate_b))
        leads = true[["lead_mean", "lead_0.05", "lead_0.95"]].to_numpy()
        columns = {
            "Power": numbers(true, "power"),
            "Type I error": numbers(null, "reject"),
            "A less B (5%, 95%)": ["{:z.1f} ({:.0f}, {:.0f})".format(*lead) for lead in leads],
            "Bias": numbers(true, "bias"),
            "Blocks": [f"{blocks:.3g}" for blocks in true["blocks"]],
            "Utility": numbers(true, "utility", 2),
        }
        caption = (
            "One-sided Cochran–Mantel–Haenszel test at a nominal 0.05, with a table per block; "
            f"type I error at A = B = {self.rate_b:g}. A heavy step is taken by 10% of trials or "
            "more, a medium one by 2%. A less B counts patients."
        )
        return headline(result, columns, caption)

    def aside(self, values: dict[str, Any]) -> str:
        policy = values["policy"]
        first = policy.next_block((0, 0), (0, 0))
        text = "<p class='first-block'><b>First block: {} on A and {} on B.</b> ".format(*first)
        if sum(first) == self.n:
            return text + "That is the whole trial: at these costs a second block does not pay.</p>"
        second = policy.decisions(first)
        tables = "".join(
            _blocks(second.iloc[:, at : at + _MOST_COLUMNS])
            for at in range(0, second.shape[1], _MOST_COLUMNS)
        )
        return (
            f"{text}The second, as A + B, by the successes on A (rows) and on B (columns):</p>"
            f"<div class='limits blocks'>{tables}</div>"
        )


def _blocks(second: pd.DataFrame) -> str:
    heads = "".join(f"<th>{won}</th>" for won in second.columns)
    rows = "".join(
        f"<tr><th>{won}</th>{''.join(_cell(*block) for block in blocks)}</tr>"
        for won, *blocks in second.itertuples()
    )
    return f"<table><thead><tr><th>A ↓ B →</th>{heads}</tr></thead><tbody>{rows}</tbody></table>"


def _cell(a: int, b: int) -> str:
    shade = "more-a" if a > b else "more-b" if a < b else "even"
    return f"<td class='{shade}'>{a} + {b}</td>"
