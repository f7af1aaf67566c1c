"""A user's own trial: any designs, side by side at the same true type I error."""

import math
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from html import escape
from pathlib import PurePath
from typing import Any

import pandas as pd
import param

import rarlab as rl
from rarlab import plots
from rarlab.support.messages import Refusal, renamed
from rarlab.support.printing import MARK, exceeds, is_uncertain, plus_minus
from rarlab.support.spreadsheets import csv_of
from rarlab.text.characteristics import changed_thresholds, error_places, response_places
from rarlab.text.errors import error_heading, familywise_in_words, usual_threshold
from rarlab.text.lists import CAUTION, SEED_BITS

from ..frame.actions import button
from ..frame.headline import headline, numbers, table_of_designs
from ..frame.page import SEED, Attachment
from ..frame.recipe import Call, Name, Recipe
from ..names import DESIGNS, SLOW, SOLVED, taking
from . import plan_scenarios, plan_strata
from .plan_settings import PlanSettings

_PROMPT_N = 100  # up to here, an exact answer needs no first estimate
_SELDOM = 0.01  # a share of trials that needs no warning
_AGAINST_CONTROL = "posterior", "control"
_ROUGH = "This first estimate is from few trials, three rates and the score test. "


class PlanPage(PlanSettings):
    slug = "plan"
    label = "Plan a trial"
    heading = "Plan a trial: what does each design cost in power?"
    introduction = (
        "Thresholds are tuned to a type I error of α, unless you keep your own. The error is then "
        "measured afresh."
    )
    saves, notebook = "protocol", "plan_trial"

    # Each row has its own download. An address that names a design adds a button for that one.
    protocol = param.Selector(objects=["", *DESIGNS])

    _saved_design = ""  # the name of the last that was downloaded

    @property
    def has_download(self) -> bool:
        return bool(self.protocol)

    def recipes(self) -> list[Recipe]:
        plan = rl.Plan(**self.plan_settings(), short_names=True)
        self.labels()
        efforts: list[dict[str, Any]] = [{"reps": self.reps, "seed": SEED}]
        ideal = self.kind.guards_range and self.arms == 2 and not plan.scenario.stresses
        ideal = ideal and not plan.strata and not self.block_sizes.strip()
        prompt = (
            ideal and self.n <= _PROMPT_N and self.stopping == "none" and self.view == "compare"
        )
        if not prompt or SLOW & set(self.ticked) or self.lookahead > 1:
            few = max(256, math.ceil(5 / plan.alpha))
            efforts.insert(0, {"reps": few, "seed": SEED, "rough": True})
        same = {"arm_names", *(("view", "scenarios") if self.view == "scenarios" else ())}
        if self.changed and {*self.changed} <= same:
            efforts = efforts[-1:]  # a first estimate would discard the calibration
        views = {"compare": self._comparing, "size": self._sizing, "scenarios": self._scenarios}
        make: Any = views[self.view]
        recipes = [make(plan, effort) for effort in efforts]
        is_new_size = not self.changed or "n" in self.changed
        if prompt and len(recipes) == 1 and plan.test == "best" and is_new_size:
            # Calibrating one test is four times as quick as choosing among them.
            recipes.insert(0, self._comparing(replace(plan, test="score"), efforts[-1]))
        if self.view == "compare" and plan.has_frontier:
            recipes.append(self._comparing(plan, efforts[-1], frontier=True))
        return recipes

    def _named(self, plot: Any, *arguments: Any, **options: Any) -> Call:
        """Call a plot with the arms' names. They stay out of the Plan, which is slow to run."""
        return Call(plot, *arguments, **options, **({"labels": x} if (x := self.labels()) else {}))

    def _comparing(self, plan: rl.Plan, effort: dict[str, Any], frontier: bool = False) -> Recipe:
        found, result = Name("found"), Name("found.result")
        steps = {"plan": plan, "found": Call(Name("plan.compare"), **effort)}
        edge = {"frontier": Name("edge")} if frontier else {}
        if frontier:
            options = {"n": self.n, "alpha": self.alpha, "better": self.better}
            steps["edge"] = Call(rl.frontier, plan.scenario, **options)
        title = "At equal type I error" if plan.calibrate else "With the thresholds as given"
        figures = {"benefit": Call(plots.benefit_and_power, found, title=title, **edge)}
        if self.stopping == "none":
            figures["before"] = self._named(
                plots.type_i_error, found, nominal=True, title="With the usual threshold"
            )
        else:
            figures["ends"] = self._named(plots.stopping, result, title="When it ends, and why")
        if self.stopping == "none" and self.arms == 2 and self.kind.guards_range:
            figures["after"] = self._named(
                plots.type_i_error, found, title="With its own threshold"
            )
        else:
            figures["on_arms"] = self._named(plots.patients, result, title="Patients on each arm")
        if self.kind.is_timed:
            figures["events"] = self._named(
                plots.patients, result, events=True, title="Events on each arm"
            )
        return Recipe(steps, figures | self._pilot_figure())

    def _pilot_figure(self) -> dict[str, Call]:
        named = {"label": self.pilot_column, "title": "The pilot data"}
        values = Name("plan.pilot")
        return {"shape": Call(plots.histogram, values, **named)} if self.has_pilot else {}

    def _sizing(self, plan: rl.Plan, effort: dict[str, Any]) -> Recipe:
        steps = {"plan": plan, "sizes": Call(Name("plan.sample_sizes"), self.power, **effort)}
        title = "Power, with " + (
            "the type I error held at each size" if plan.calibrate else "the thresholds as given"
        )
        figures = {"curves": Call(plots.power_curves, Name("sizes"), title=title)}
        return Recipe(steps, figures | self._pilot_figure())

    def _scenarios(self, plan: rl.Plan, effort: dict[str, Any]) -> Recipe:
        changes, _ = plan_scenarios.changes_in(self.scenarios, plan)
        options = {"around": Name("plan.scenario"), "reps": effort["reps"], "seed": SEED}
        options["max_exact"] = 0 if "rough" in effort else plan.max_exact
        under = partial(Call, rl.operating_characteristics, Name("found.trials"), **options)
        fewer = min(max(effort["reps"] // 4, 2000), effort["reps"])  # as in the report
        steps = {
            "plan": plan,
            "found": Call(Name("plan.compare"), **effort),
            "under_each": under(Call(Name("plan.scenarios"), changes)) if changes else under(),
            "by_effect": under(vary="effect", reps=fewer),
            "by_drift": under(vary="drift", reps=fewer),
        }
        figures = {
            name: self._named(plots.effect_curves, Name("by_effect"), metric, title=title)
            for name, metric, title in (
                ("powers", "power", "Power against the effect"),
                ("sizes_needed", "n_mean", "Size against the effect"),
            )
        }
        title = "Type I error against the control's level and the drift"
        figures["errors"] = self._named(plots.error_map, Name("by_drift"), title=title)
        return Recipe(steps, figures)

    def act(self, message: dict[str, Any]) -> None:
        plan = rl.Plan(**self.plan_settings())
        self.scenarios = plan_scenarios.changed(self.scenarios, plan, message)

    def _scenarios_headline(self, values: dict[str, Any]) -> str:
        plan, found = values["plan"], values["under_each"]
        notes = [
            *([_ROUGH] if values["found"].reps != self.reps else []),
            "Each design keeps the threshold that it has under “Compare”. The truth is listed by "
            "arm, with the control last. Under harm, a true claim favors the control.",
            found.footnote(),
            *plan_scenarios.changes_in(self.scenarios, plan)[1],
            *self._left_out(values["found"].refused).values(),
        ]
        arms = self.arm_titles()
        table = plan_scenarios.table(found, plan.scenario, self.columns, arms, notes)
        return self._notice(plan, found.trials) + table

    def headline(self, values: dict[str, Any]) -> str:
        pilot = self.pilot.in_words(self.pilot_column) if self.has_pilot else ""
        return self._results(values) + (pilot and f"<p class='caption'>{escape(pilot)}</p>")

    def _results(self, values: dict[str, Any]) -> str:
        if "under_each" in values:
            return self._scenarios_headline(values)
        if "sizes" in values:
            return self._sizes_headline(values["sizes"], values["plan"])
        found, plan = values["found"], values["plan"]
        rows, alpha = found.summary, plan.level
        over, places = exceeds(rows["size"], rows["size_se"], alpha), error_places(alpha)
        kind = self.kind
        deaths = kind.guards_range and self.better == "lower"
        names_test = self.stopping != "posterior" and not kind.is_ratio
        columns = {
            f"Share on {'better' if self.arms == 2 else 'best'} arm": numbers(rows, "share_best"),
            "Power": numbers(rows, "power"),
            **({"False claim": numbers(rows, "familywise", places)} if self.arms > 2 else {}),
            **({"Mean patients": numbers(rows, "n_mean", 1)} if "n_mean" in rows else {}),
            **({"Expected deaths or events": numbers(rows, "total_response", 1)} if deaths else {}),
            **({"Mean response": _responses(found)} if self.kind.is_measured else {}),
            **(self._benefit(found) if kind.is_ratio else {}),
            **({"Test": rows["test"].tolist()} if names_test else {}),
            "Rejects if": rows["rule"].tolist(),
            error_heading(found): [
                x + MARK if y else x
                for x, y in zip(numbers(rows, "size", places), over, strict=True)
            ],
        }
        if plan.calibrate:
            columns["With the usual threshold"] = numbers(rows, "usual_size", places)
        caption = _ROUGH if found.reps != self.reps else ""
        caption += f"Click a column to sort. {self._guarded(plan, found.trials.values())}"
        if not plan.calibrate:
            caption += f" The errors are {' or '.join(rows['nulls'].unique())}."
        if "futility" in values["plan"].rule or (self.stopping, self.versus) == _AGAINST_CONTROL:
            caption += " The errors shown are with futility bounds obeyed."
            caption += " The thresholds also allow for overruling them." if plan.calibrate else ""
        if over.any():
            caption += f" A * marks an error above {alpha:g} by more than its standard error."
        if over.any() and plan.calibrate:
            caption += " More simulated trials, under “The test”, bring it closer."
        caption += f" {usual_threshold(found)}" if plan.calibrate else ""
        if (rows["test"] == "Conditional").any():
            caption += " The conditional test has a threshold for each total, listed in the report."
        if self.arms > 2:
            caption += " Under your scenario, power is the chance of a true claim, and the next "
            caption += "column is that of a false one. "
            caption += familywise_in_words(found)
        caption += self._on_ratios(found) if kind.is_ratio else ""
        if (kind.is_measured or kind.is_ratio) and set(taking("target")) & set(self.ticked):
            caption += " Unless you set a target, the coins aim at Neyman's share."
        if self.kind.has_free_sd and "mean-difference" in self.designs:
            caption += " The mean-difference design is told the SD, and the tests estimate it."
        left_out, links = self._left_out(found.refused), _downloads(found.trials)
        table = headline(found.result, columns, caption, left_out, links)
        if plan.strata:
            digits = response_places(plan.scenario)
            by_stratum = found.result.by_stratum
            table += plan_strata.table(by_stratum, plan.scenario, self.arm_titles(), digits)
        return self._notice(plan, found.trials) + _short_of_events(rows) + table

    def _benefit(self, found: rl.Comparison) -> dict[str, list[str]]:
        if not self.kind.is_timed:
            return {"Mean level": _responses(found)}
        arms = zip("abcde", self.arm_titles(), strict=False)
        heads = {f"Events on {name}": f"events_{arm}" for arm, name in arms}
        heads["Mean duration"] = "duration_mean"
        return {head: numbers(found.summary, column, 1) for head, column in heads.items()}

    def _on_ratios(self, found: rl.Comparison) -> str:
        trial = next(iter(found.trials.values()))
        test = f" The test is the {trial.test.full_name}." if trial.test else ""
        if not self.kind.is_timed:
            return f"{test} The mean level is a patient's, with the lowest level numbered 1."
        scenario: Any = found.result.scenario
        ratios = self.kind.effect_of(scenario.means[0, :-1] - scenario.means[0, -1])
        pairs = zip(ratios, self.arm_titles(), strict=False)
        return (
            f"{test} The hazard ratio is {', '.join(f'{x:.3g} for {arm}' for x, arm in pairs)}. "
            "Events are those expected by the trial's end, so an arm that gets more patients has "
            "more. The duration is in the medians' unit."
        )

    def _left_out(self, refused: Mapping[str, str]) -> dict[str, str]:
        return {name: self.reworded(why) for name, why in refused.items()}

    def _notice(self, plan: rl.Plan, trials: Mapping[str, rl.Trial | None]) -> str:
        if not (self.efficacy.strip() or self.thresholds.strip()) or self.stopping == "none":
            return ""
        changes = " ".join(changed_thresholds(plan.trials, trials))
        advice = "To use yours and see their true error, set “Thresholds” to “Keep them as given”."
        return f"<p class='notice'><b>Note.</b> {escape(changes)} {advice}</p>" if changes else ""

    def _guarded(self, plan: rl.Plan, trials: Iterable[rl.Trial]) -> str:
        """Say in brief which nulls the type I error is held at. The report lists them."""
        if not plan.calibrate:
            return "The thresholds are kept as given, so the type I error need not be α."
        nulls = [each for trial in trials if trial.size is not None for each in trial.size.tried]
        worse = plan.rule.get("noninferiority")
        margin, where = worse or plan.rule.get("superiority_margin"), "at the control's mean"
        if self.kind.is_ratio:
            where = f"at the control's {'median' if self.kind.is_timed else 'levels'}"
        if self.kind.guards_range:
            rate = "control rate" if margin else "common rate"
            exact = all(each.exact for each in nulls)
            how = f"every {rate}" if exact else f"the worst found of the {rate}s"
            where = f"at {how} from {plan.guard[0]:g} to {plan.guard[1]:g}"
            if plan.guard[0] == plan.guard[1]:
                where = f"at the {rate} {plan.guard[0]:g}"
        if margin:
            by = f"{margin:g}"
            if self.kind.is_ratio:
                by = f"a factor of {max(margin, 1 / margin):.4g} in the {self.kind.ratio_name}"
            where += f", with arms {'worse' if worse else 'better'} by {by}"
        if self.arms > 2:
            strong = any(each.strong for each in nulls)
            where += (
                ", also with some arms effective or poor" if strong else ", with all arms alike"
            )
        if plan.strata:
            where += f", with the strata {'alike or ' * self.kind.guards_range}as planned"
        if plan.scenario.stresses:
            where += ", with and without each drift, delay or dropout"
        side = " Under a margin α is one-sided, and 0.025 is usual." if margin else ""
        return f"The type I error is guarded {where}.{side}"

    def _sizes_headline(self, sizes: dict[str, rl.SampleSize], plan: rl.Plan) -> str:
        def spread(each: rl.SampleSize) -> str:
            return "{} to {}".format(*(x or "more" for x in each.interval)) if each.n else "–"

        def false_claim(each: rl.SampleSize) -> str:
            rows = each.curve[each.curve["n"] == each.n]
            return numbers(rows, "familywise")[0] if each.n else "–"

        def looks(each: rl.SampleSize) -> str:
            counts: Any = each.trial and (
                each.trial.boundaries["events"] if each.trial.events else each.trial.totals
            )
            totals = [*map(str, counts)] if each.trial else ["–"]
            return ", ".join(totals if len(totals) < 6 else [*totals[:3], "…", totals[-1]])

        def duration(each: rl.SampleSize) -> str:
            return f"{each.curve.set_index('n')['duration'][each.n]:.3g}" if each.n else "–"

        found, timing = sizes.values(), {}
        if self.kind.is_timed:
            timing["Events" if self.events else "Expected events"] = [
                str(x.events or "–") for x in found
            ]
            timing["Mean duration"] = [duration(x) for x in found]
        after = "Looks after (events)" if self.counts_events else "Looks after"
        columns = {
            f"Patients for a power of {self.power:g}": [
                str(x.n or f"over {x.curve['n'].iloc[-1]}") for x in found
            ],
            "95% Monte Carlo interval": [spread(x) if x.reps else "–" for x in found],
            **timing,
            **({after: [looks(x) for x in found]} if self.stopping != "none" else {}),
            **({"False claim": [false_claim(x) for x in found]} if self.arms > 2 else {}),
            "Test": [type(x.test or x.trial.stopping).__name__ if x.trial else "–" for x in found],
            "Method": [f"{x.reps:,} trials" if x.reps else "exact" for x in found],
        }
        caption = _ROUGH if any(x.reps not in (None, self.reps) for x in found) else ""
        warnings = dict.fromkeys(
            text if all(text in x.warnings for x in found) else f"{name}: {text}"
            for name, each in sizes.items()
            for text in each.warnings
        )
        caption += (
            "This is the most that the trial enrolls, and the looks move with it. "
            if self.stopping != "none"
            else ""
        )
        caption += "The events keep their share of the patients. " if self.counts_events else ""
        caption += f"{self._guarded(plan, (x.trial for x in found if x.trial))} "
        if self.arms > 2:
            caption += "Power is the chance of a true claim under your scenario. "
        caption += "The protocol file is for the size found."
        caption += " Solved designs are tried up to 200." if SOLVED & set(self.ticked) else ""
        designs = {name: each.design for name, each in sizes.items()}
        left_out = {name: why for name, why in plan.refused.items() if name not in sizes}
        links = _downloads({name: each.trial for name, each in sizes.items()})
        table = table_of_designs(designs, columns, caption, self._left_out(left_out), links)
        notice = self._notice(plan, {name: each.trial for name, each in sizes.items()})
        return notice + "".join(map(_warning, warnings)) + table

    def table(self, values: dict[str, Any]) -> pd.DataFrame:
        if "found" in values:
            return values.get("under_each", values["found"]).summary
        curves = {name: each.curve for name, each in values["sizes"].items()}
        return pd.concat(curves, names=["design"]).reset_index("design").reset_index(drop=True)

    def saved(self, values: dict[str, Any]) -> rl.Trial:
        plan = values["plan"]
        trials = (
            values["found"].trials
            if "found" in values
            else {x: y.trial for x, y in values["sizes"].items()}
        )
        name = self.row or (plan.name_of(self.protocol) if self.protocol else next(iter(trials)))
        if not trials.get(name):
            raise ValueError(f"{name} has no result on the screen, and so no protocol.")
        self._saved_design = name
        return replace(trials[name], arms=self.labels() or self.arms, response=self.response)

    @cached_property
    def _list_seeds(self) -> dict[rl.Trial, int]:
        """Keep each trial's seed for this visit, so that a second press gives the same list."""
        return {}

    def attachment(self, values: dict[str, Any]) -> Attachment:
        trial = self.saved(values)
        seed = self._list_seeds.setdefault(trial, secrets.randbits(SEED_BITS))
        try:
            rows = rl.allocation_list(trial, seed=seed)
        except Refusal as error:
            named = {"design": self._saved_design, "next_allocation": "the page “Analyze a trial”"}
            raise Refusal(renamed(error.message, **named), ".") from None
        name = self.file_name("list.csv", trial)
        notice = (
            f"<p class='notice'><b>The seed of {escape(name)} is <code>{seed}</code>.</b> Write it "
            f"down, because the page stores nothing. {escape(rows.attrs['covers'])} {CAUTION}</p>"
        )
        return Attachment(name, csv_of(rows), notice)

    def file_name(self, usual: str, saved: Any = None) -> str:
        if saved:
            kind = "allocation list" if usual.endswith(".csv") else "protocol"
            words = [kind, self._saved_design, f"n{saved.n}"]
        else:
            keys = self.ticked
            designs = keys if len(keys) < 4 else [f"{len(keys)} designs"]
            words = ["report" if usual.endswith(".html") else self.view, *designs, f"n{self.n}"]
        return re.sub(r"\W+", "-", " ".join(words).lower()) + PurePath(usual).suffix

    def report(self) -> dict[str, Any]:
        more = {"power": self.power, "reps": self.reps, "seed": SEED, "stress_tests": {}}
        settings: dict[str, Any] = {"test": "best"} | self.plan_settings() | more
        settings["scenarios"], _ = plan_scenarios.changes_in(
            self.scenarios, rl.Plan(**self.plan_settings())
        )
        if self.has_pilot:
            settings |= {"pilot": self.pilot.file, "pilot_column": self.pilot_column}
        if self.labels():
            settings["rule"] = settings["rule"] | {"arms": self.labels()}
        return settings


def _warning(text: str) -> str:
    return f"<p class='notice'><b>Warning.</b> {escape(text)}</p>"


def _short_of_events(rows: pd.DataFrame) -> str:
    if "short_of_events" not in rows or not (most := rows["short_of_events"].max()) > _SELDOM:
        return ""
    return _warning(
        f"Up to {most:.0%} of trials end with fewer events than planned, since too many patients "
        "are lost or follow-up ends first."
    )


def _responses(found: rl.Comparison) -> list[str]:
    places, rows = response_places(found.result.scenario), found.summary
    pairs = zip(rows["response_per_patient"], rows["response_per_patient_se"], strict=True)
    return [
        f"{x:z.{places}f}{plus_minus(se, places) if is_uncertain(x, se) else ''}" for x, se in pairs
    ]


def _downloads(trials: Mapping[str, rl.Trial | None]) -> dict[str, str]:
    return {
        name: button("Protocol", f"Download protocol: {name}", action="download", design=name)
        + "<br>"
        + button(
            "List",
            f"Download allocation list: {name}",
            action="attachment",
            what="allocation list",
            design=name,
        )
        for name, trial in trials.items()
        if trial
    }
