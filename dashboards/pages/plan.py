"""A user's own trial: any designs, side by side at the same true type I error."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import headline, numbers, table_of_designs
from ..frame.page import SEED
from ..frame.recipe import Call, Name, Recipe
from ..names import DESIGNS, SLOW, taking
from .plan_settings import PlanSettings

_PROMPT_N = 100  # up to here, an exact answer needs no first estimate
_ROUGH = "This first estimate is from few trials, three rates and the score test. "


class PlanPage(PlanSettings):
    slug = "plan"
    label = "Plan a trial"
    heading = "Plan a trial: what does each design cost in power?"
    introduction = "Each design's threshold is set so that its worst type I error is at most α."
    saves, notebook = "protocol", "plan_trial"

    protocol = param.Selector(
        objects={"The first in the table": ""} | {name: key for key, name in DESIGNS.items()},
        label="The design in the protocol file",
    )

    def sections(self) -> dict[str, list[str]]:
        return super().sections() | {"The protocol": ["protocol"]}

    def choices(self) -> dict[str, dict[str, str]]:
        listed = (self.protocol, "", *self.designs)
        return {
            "protocol": {x: key for x, key in self.param.protocol.names.items() if key in listed}
        }

    def recipes(self) -> list[Recipe]:
        plan = rl.Plan(**self.plan_settings(), short_names=True)
        efforts: list[dict[str, Any]] = [{"reps": self.reps, "seed": SEED}]
        ideal = self.response == "binary" and self.arms == 2 and not plan.scenario.stresses
        prompt = (
            ideal and self.n <= _PROMPT_N and self.stopping == "none" and self.view == "compare"
        )
        if not prompt or SLOW & set(self.designs) or self.lookahead > 1:
            efforts.insert(
                0, {"reps": max(256, math.ceil(5 / self.alpha)), "seed": SEED, "rough": True}
            )
        make = self._comparing if self.view == "compare" else self._sizing
        recipes = [make(plan, effort) for effort in efforts]
        if len(recipes) == 1 and plan.test == "best" and "n" in self.changed:  # one test first
            recipes.insert(0, self._comparing(replace(plan, test="score"), efforts[-1]))
        if self.view == "compare" and plan.has_frontier:
            recipes.append(self._comparing(plan, efforts[-1], frontier=True))
        return recipes

    def _comparing(self, plan: rl.Plan, effort: dict[str, Any], frontier: bool = False) -> Recipe:
        found, result = Name("found"), Name("found.result")
        steps = {"plan": plan, "found": Call(Name("plan.compare"), **effort)}
        edge = {"frontier": Name("edge")} if frontier else {}
        if frontier:
            options = {"n": self.n, "alpha": self.alpha, "better": self.better}
            steps["edge"] = Call(rl.frontier, plan.scenario, **options)
        figures = {
            "benefit": Call(plots.benefit_and_power, found, title="At equal type I error", **edge)
        }
        if self.stopping == "none":
            figures["before"] = Call(
                plots.type_i_error, found, nominal=True, title="With the usual threshold"
            )
        else:
            figures["ends"] = Call(plots.stopping, result, title="When it ends, and why")
        if self.stopping == "none" and self.arms == 2 and self.response == "binary":
            figures["after"] = Call(plots.type_i_error, found, title="With its own threshold")
        else:
            figures["on_arms"] = Call(plots.patients, result, title="Patients on each arm")
        return Recipe(steps, figures)

    def _sizing(self, plan: rl.Plan, effort: dict[str, Any]) -> Recipe:
        steps = {"plan": plan, "sizes": Call(Name("plan.sample_sizes"), self.power, **effort)}
        title = "Power, with the type I error held at each size"
        return Recipe(steps, {"curves": Call(plots.power_curves, Name("sizes"), title=title)})

    def headline(self, values: dict[str, Any]) -> str:
        if "sizes" in values:
            return self._sizes_headline(values["sizes"], values["plan"])
        found = values["found"]
        rows = found.summary
        columns = {
            f"Share on {'better' if self.arms == 2 else 'best'} arm": numbers(rows, "share_best"),
            "Power": numbers(rows, "power" if self.arms > 2 else "reject"),
            **({"False claim": numbers(rows, "familywise")} if self.arms > 2 else {}),
            **({"Mean patients": numbers(rows, "n_mean", 1)} if "n_mean" in rows else {}),
            **({"Test": rows["test"].tolist()} if self.stopping != "posterior" else {}),
            "Rejects if": rows["rule"].tolist(),
            "Worst type I error": numbers(rows, "size"),
            "With the usual threshold": numbers(rows, "usual_size"),
        }
        caption = _ROUGH if found.reps != self.reps else ""
        caption += f"Click a column to sort. {self._guarded(values['plan'], found.trials.values())}"
        caption += f" The usual threshold is {self._usual_threshold()}, with no calibration."
        if (rows["test"] == "Conditional").any():
            caption += " The conditional test has a threshold for each total, listed in the report."
        if self.arms > 2:
            caption += " Under your scenario, power is the chance of a true claim, and the next "
            caption += "column is that of a false one."
        if self.response != "binary" and set(taking("target")) & set(self.designs):
            caption += " Unless you set a target, the coins aim at Neyman's share."
        if self.response == "normal" and "mean-difference" in self.designs:
            caption += " The mean-difference design is told the SD, and the tests estimate it."
        return headline(found.result, columns, caption, found.refused)

    def _usual_threshold(self) -> str:
        if self.stopping == "posterior":
            return f"the posterior probability of {self.thresholds or f'{self.superiority:g}'}"
        plain = self.test in ("best", "score", "conditional")
        return f"that of the {'plain z-test' if plain else f'{self.test.title()} test'} at α"

    def _guarded(self, plan: rl.Plan, trials: Iterable[rl.Trial]) -> str:
        """Say in brief which nulls the type I error is held at. The report lists them."""
        nulls = " ".join(trial.size.nulls for trial in trials if trial.size is not None)
        where = "at the control's mean"
        if self.response == "binary":
            how = (
                "the worst found of the common rates"
                if "simulated" in nulls
                else "every common rate"
            )
            where = f"at {how} from {plan.guard[0]:g} to {plan.guard[1]:g}"
        if margin := plan.rule.get("noninferiority"):
            where = (
                where.replace("common rate", "control rate") + f", with arms worse by {margin:g}"
            )
        if self.arms > 2:
            strong = "effective or poor" in nulls
            where += (
                ", also with some arms effective or poor" if strong else ", with all arms alike"
            )
        if plan.scenario.stresses:
            where += ", with and without each drift, delay or dropout"
        return f"The type I error is held {where}."

    def _sizes_headline(self, sizes: dict[str, rl.SampleSize], plan: rl.Plan) -> str:
        def spread(each: rl.SampleSize) -> str:
            return "{} to {}".format(*(x or "more" for x in each.interval)) if each.n else "–"

        def false_claim(each: rl.SampleSize) -> str:
            rows = each.curve[each.curve["n"] == each.n]
            return numbers(rows, "familywise")[0] if each.n else "–"

        found = sizes.values()
        columns = {
            f"Patients for a power of {self.power:g}": [
                str(x.n or f"over {x.curve['n'].iloc[-1]}") for x in found
            ],
            "95% Monte Carlo interval": [spread(x) if x.reps else "–" for x in found],
            **({"False claim": [false_claim(x) for x in found]} if self.arms > 2 else {}),
            "Test": [type(x.test or x.trial.stopping).__name__ if x.trial else "–" for x in found],
            "Method": [f"{x.reps:,} trials" if x.reps else "exact" for x in found],
        }
        caption = _ROUGH if any(x.reps not in (None, self.reps) for x in found) else ""
        caption += (
            "With looks, this is the most that the trial enrolls. "
            if self.stopping != "none"
            else ""
        )
        caption += f"{self._guarded(plan, (x.trial for x in found if x.trial))} "
        if self.arms > 2:
            caption += "Power is the chance of a true claim under your scenario. "
        caption += "The protocol file is for the size found. Solved designs are tried up to 200."
        designs = {name: each.design for name, each in sizes.items()}
        left_out = {name: why for name, why in plan.refused.items() if name not in sizes}
        return table_of_designs(designs, columns, caption, left_out)

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        if "found" in values:
            return values["found"].summary
        curves = {name: each.curve for name, each in values["sizes"].items()}
        return pd.concat(curves, names=["design"]).reset_index("design").reset_index(drop=True)

    def saved(self, values: dict[str, Any]) -> rl.Trial:
        plan = values["plan"]
        trials = (
            values["found"].trials
            if "found" in values
            else {x: y.trial for x, y in values["sizes"].items()}
        )
        name = plan.name_of(self.protocol) if self.protocol else next(iter(trials), "")
        if not trials.get(name):
            raise ValueError(f"{name} has no result on the screen, and so no protocol.")
        return trials[name]

    def report(self) -> dict[str, Any]:
        more = {"power": self.power, "reps": self.reps, "seed": SEED, "stress_tests": {}}
        return {"test": "best"} | self.plan_settings() | more
