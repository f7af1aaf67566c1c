"""A user's own trial: any designs, side by side at the same true type I error."""

import math
from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots

from ..frame.headline import alert, headline, numbers
from ..frame.page import SEED, Page
from ..frame.recipe import Call, Name, Recipe
from ..names import COINS, DESIGNS

_STRESSES = ("drift", "delay", "missing")


class PlanPage(Page):
    slug = "plan"
    label = "Plan a trial"
    heading = "Plan a trial: what does each design cost in power?"
    introduction = "Each test's threshold is set so that its worst type I error is at most α."
    switches_method = True

    response = param.Selector(objects={"Binary": "binary", "Normal": "normal"})
    rate_a = param.Number(0.7, bounds=(0, 1), step=0.01, label="Success rate on A")
    rate_b = param.Number(0.35, bounds=(0, 1), step=0.01, label="Success rate on the control, B")
    mean_a = param.Number(1.8, bounds=(0, 10), step=0.05, label="Mean on A")
    mean_b = param.Number(1.0, bounds=(0, 10), step=0.05, label="Mean on the control, B")
    sd = param.Number(1.0, bounds=(0.1, 5), step=0.05, label="SD of a response")
    n = param.Integer(60, bounds=(20, 200), step=2, label="Patients, n")
    alpha = param.Number(0.05, bounds=(0.01, 0.2), step=0.005, label="Type I error, α")
    alternative = param.Selector(objects={"Two-sided": "two-sided", "A is better": "greater"})
    test = param.Selector(objects={"Score": "score", "Wald": "wald", "Fisher": "fisher"})
    designs = param.ListSelector(
        default=["complete-randomization", "yi-wang", "erade", "crdp"],
        objects={name: key for key, name in DESIGNS.items()},
    )
    drift = param.Number(0.0, bounds=(-0.3, 0.3), step=0.02, label="Drift in every mean")
    delay = param.Integer(0, bounds=(0, 100), step=1, label="Delay, in patients")
    missing = param.Number(0.0, bounds=(0, 0.5), step=0.02, label="Dropout")

    def sections(self) -> dict[str, list[str]]:
        truth = ["rate_a", "rate_b"] if self.response == "binary" else ["mean_a", "mean_b", "sd"]
        return {
            "The trial": ["response", *truth, "n", "alpha", "alternative", "test"],
            "Designs": ["designs"],
            "As it really runs": list(_STRESSES),
        }

    def recipes(self) -> list[Recipe]:
        if not self.designs:
            raise ValueError("Tick at least one design.")
        stresses = {name: getattr(self, name) for name in _STRESSES}
        settings, chosen = self._settings(), [key for key in DESIGNS if key in self.designs]
        binary = self.response == "binary"
        given = {
            "designs": {
                DESIGNS[key]: Call(rl.make_design, key, self.n, **settings.get(key, {}))
                for key in chosen
            },
            "truth": rl.Binary(*self._means(), **stresses)
            if binary
            else rl.Normal(*self._means(), sd=self.sd, **stresses),
            "test": getattr(rl, self.test.title())(self.alpha, self.alternative),
        }
        found = Name("found")
        figures = {
            "benefit": Call(plots.benefit_and_power, found, title="At equal type I error"),
            "before": Call(
                plots.type_i_error, found, nominal=True, title="With the usual threshold"
            ),
            "after": Call(plots.type_i_error, found, title="With its own threshold"),
        }
        simulated = {"drop-the-loser", "blocked-rar", "trial-mdp"} & set(chosen)
        recipes, first = [], max(256, math.ceil(5 / self.alpha))
        for reps in (
            (first, 20_000) if simulated or any(stresses.values()) or not binary else (20_000,)
        ):
            options = {"n": self.n, "test": Name("test"), "reps": reps, "seed": SEED}
            compare = Call(rl.compare, Name("designs"), Name("truth"), **options)
            recipes.append(Recipe(given | {"found": compare}, figures))
        return recipes

    def headline(self, values: dict[str, Any]) -> str:
        found = values["found"]
        rows = found.summary
        columns = {
            "Share on better arm": numbers(rows, "share_best"),
            "Power": numbers(rows, "reject"),
            "Rejects if": rows["rule"].tolist(),
            "Worst type I error": numbers(rows, "size"),
            "With the usual threshold": numbers(rows, "nominal_size"),
        }
        caption = "Click a column to sort. Each design has its default settings."
        if self._settings():
            caption = caption[:-1] + ", but coins aim at Neyman's share and the SD is known."
        if (rows["test"] == "CMH").any():
            caption += " Designs that adapt in blocks use the CMH test."
        left_out = alert("Left out", list(found.refused.values()))
        return left_out + headline(found.result, columns, caption)

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        return values["found"].summary

    def report(self) -> tuple[str, dict[str, Any]]:
        same = ("response", "sd", "n", "alpha", "alternative", "test", "designs", *_STRESSES)
        more = {"means": self._means(), "settings": self._settings(), "stress_tests": {}}
        return "plan_trial", {name: getattr(self, name) for name in same} | more | {"seed": SEED}

    def _means(self) -> list[float]:
        return (
            [self.rate_a, self.rate_b] if self.response == "binary" else [self.mean_a, self.mean_b]
        )

    def _settings(self) -> dict[str, dict[str, Any]]:
        if self.response == "binary":
            return {}
        settings: dict[str, dict[str, Any]] = {key: {"target": "neyman"} for key in COINS}
        settings["mean-difference"] = {"sd": self.sd}
        return {key: each for key, each in settings.items() if key in self.designs}
