"""The controls of the planning page, and the `Plan` that they describe."""

import math
import re
from typing import Any, ClassVar

import param

from rarlab import Plan
from rarlab.support.messages import with_controls

from ..frame.page import Page
from ..names import DESIGNS, RESPONSES, default_of, serving, taking
from .plan_checks import check_controls
from .plan_kinds import arm_prefix, declared, fixed_control, model_controls, model_of
from .plan_pilot import in_its_units, pilot_slot
from .plan_strata import OF_EACH, strata_of

# For each control of a design's own, the designs that take it and their name for it.
_OWN = {
    "block_size": (["permuted-blocks"], "size"),
    "block_sizes": (["permuted-blocks"], "size"),
    "thompson_power": (["thompson"], "power"),
    "thompson_floor": (["thompson"], "floor"),
    "control_share": (["thompson"], "control_share"),
    "control_rule": (["thompson"], "control_share"),
    "thompson_weights": (["thompson"], "weights"),
    "suspend": (["thompson"], "suspend"),
    "discount": (["gittins"], "discount"),
    "lookahead": (["gittins"], "lookahead"),
    "gamma": (["yi-wang"], "gamma"),
    "zeta": (["yi-wang"], "zeta"),
    "eta": (["yi-wang"], "eta"),
    "target": (taking("target"), "target"),
    "pull": (["dbcd"], "gamma"),
    "erade_alpha": (["erade"], "alpha"),
    "balls": (["randomized-play-the-winner", "drop-the-loser"], "initial"),
    "steepness": (["mean-difference"], "b"),
    "blocks": (["blocked-rar"], "blocks"),
    "failure_cost": (["trial-mdp"], "failure_cost"),
    "block_cost": (["trial-mdp"], "block_cost"),
    "highest": (["crdp", "cmdp-e1"], "p"),
    "xi": (["cmdp-e1"], "xi"),
    "burn_in": (taking("burn_in"), "burn_in"),
}
_STOPS = "Looks and stopping"
_FAR = 1e8  # the most that can be typed in the units of a response
_MARGINS = "noninferiority", "superiority_margin"
_EFFECTS = {  # with their words where they are ratios
    "noninferiority": "Non-inferiority",
    "superiority_margin": "Superiority",
    "equivalence_margin": "Equivalence",
    "futility_margin": "Least useful",
}
_IN_UNITS = "sd", "drift", *_EFFECTS
_FEWEST_EVENTS = "zhang-rosenberger"
_PLACES = {"a": 0, "2": 1, "3": 2, "4": 3, "b": -1}  # of an arm, by the end of its control's name
_SCHEDULE = "looks", "schedule", "count"
_DROPS = (
    "drops",
    "inferiority",
    "equivalence_margin",
    "equivalence",
    "futility_margin",
    "futility_chance",
)


def _numbers(text: str, words: dict[str, Any], label: str) -> list[Any]:
    try:
        return [
            words[x] if x in words else float(x) for x in text.lower().replace(",", " ").split()
        ]
    except ValueError:
        others = "".join(f", or “{word}”" for word in words)
        raise ValueError(
            f"“{label}” must have a number for each look{others}, not {text[:60]!r}."
        ) from None


def _looks(text: str, n: int, label: str) -> list[int]:
    """Read a list of numbers. Three dots after it repeat its last step up to n."""
    given = text.replace("…", "...").strip()
    for grouped in re.findall(r"(?<![\d,])\d{1,2},\d{3}(?!\d|,\d)", given):
        if int(plain := grouped.replace(",", "")) <= n:  # "1,500" is one look, and "50,100" two
            given = given.replace(grouped, plain, 1)
    totals = _numbers(given.removesuffix("..."), {}, label)
    if not totals or not all(each.is_integer() for each in totals):
        raise ValueError(
            f"“{label}” must have whole numbers, as in 100, 150, ..., not {text[:60]!r}."
        )
    *_, before, last = totals = [0, *map(int, totals)]
    more = (
        range(2 * last - before, n, last - before)
        if given.endswith("...") and last > before
        else []
    )
    return [*totals[1:], *more]


def _sizes(text: str, label: str) -> list[int]:
    sizes = text.replace(",", " ").split()
    if not all(re.fullmatch("[0-9]{1,2}", each) for each in sizes):
        raise ValueError(
            f"“{label}” must have whole numbers below 100, as in 4, 6, not {text[:60]!r}."
        )
    return [*map(int, sizes)]


def _number(
    default: float, low: float, high: float, step: float, label: str, typed: Any = None
) -> Any:
    """`low` and `high` are the slider's usual ends, and `typed` has any wider limits."""
    kind = param.Integer if isinstance(default, int) else param.Number
    return kind(
        default, bounds=typed or (low, high), softbounds=(low, high), step=step, label=label
    )


def _rate(default: float, arm: str) -> Any:
    return _number(default, 0, 1, 0.01, f"Rate on {arm}")


def _mean(default: float, arm: str) -> Any:
    return _number(default, 0, 10, 0.05, f"Mean on {arm}", (-_FAR, _FAR))


def _weight(arm: str) -> Any:
    return _number(1, 1, 6, 1, f"Fixed designs: weight of {arm}")


def _menu(label: str, **options: str) -> Any:
    return param.Selector(
        objects={name: key for key, name in options.items()}, label=label, doc="menu"
    )


class PlanSettings(Page):
    folded = "The test", _STOPS, "Groups and ratios", "The designs' settings", "As it really runs"
    private = "pilot", "pilot_column"
    scales: ClassVar = {
        "n": [
            *range(20, 200, 2),
            *range(200, 1000, 20),
            *range(1000, 5000, 100),
            *range(5000, Plan.largest_n + 1, 500),
        ],
        "update_every": [1, 2, 4, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 250, 500, 1000],
        "superiority": [0.9, 0.95, 0.975, 0.98, 0.985, 0.99, 0.995, 0.999],
        "reps": [1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000],
    }
    presets: ClassVar = {
        "Two arms": {},
        "After ARREST": {"n": 150, "rate_a": 0.37, "rate_b": 0.12, "update_every": 30, "burn_in": 0}
        | {"designs": ["complete-randomization", "thompson"], "thompson_floor": 0.25}
        | {"stopping": "posterior", "looks": 5, "superiority": 0.986},
        "Three-arm mortality": {"arms": 3, "better": "lower", "n": 600, "update_every": 50}
        | {"rate_a": 0.27, "rate_2": 0.18, "rate_b": 0.3, "guard_low": 0.15, "guard_high": 0.4}
        | {"designs": ["complete-randomization", "thompson"], "stopping": "posterior"}
        | {"thompson_power": 0.5, "thompson_floor": 0.15, "reps": 10_000},
        "After EMPRESS": {"better": "lower", "n": 14_000, "rate_a": 0.225, "rate_b": 0.25}
        | {"designs": ["thompson"], "thompson_floor": 0.4, "burn_in": 0, "updates": "looks"}
        | {"stopping": "posterior", "schedule": "400, 700, ...", "count": "outcomes"}
        | {"superiority": 0.995, "equivalence_margin": 0.025, "equivalence": 0.9}
        | {"guard_low": 0.25, "guard_high": 0.25, "reps": 5000},
        "After TAILoR": {"response": "normal", "arms": 4, "n": 336, "mean_b": 0.0}
        | {"mean_a": 0.545, "mean_2": 0.178, "mean_3": 0.178, "designs": ["permuted-blocks"]}
        | {"stopping": "spending", "looks": 2, "efficacy": "2.782, 2.086", "futile": "yes"}
        | {"alternative": "greater", "test": "score", "after_drop": "save"},
        "After ESETT": {"arms": 3, "n": 720, "rate_a": 0.65, "rate_2": 0.5, "rate_b": 0.5}
        | {"designs": ["thompson"], "thompson_power": 0.5, "thompson_weights": "information"}
        | {"suspend": 0.05, "burn_in": 100, "update_every": 100, "schedule": "400, 500, ..."}
        | {"stopping": "posterior", "superiority": 0.975, "drops": "no"}
        | {"guard_low": 0.5, "guard_high": 0.5, "reps": 10_000},
        "Ordinal scale": {"response": "ordinal", "n": 400, "update_every": 50, "reps": 10_000}
        | {"designs": ["complete-randomization", "thompson"], "stopping": "posterior", "looks": 4}
        | {"thompson_power": 0.5, "thompson_floor": 0.2},
        "Survival": {"response": "survival", "n": 450, "events": 255, "update_every": 50}
        | {"designs": ["complete-randomization", "thompson"], "stopping": "spending"}
        | {"thompson_power": 0.5, "thompson_floor": 0.2, "reps": 10_000}
        | {"alternative": "greater", "alpha": 0.025},
    }

    view = param.Selector(
        objects={"Compare": "compare", "Sample size": "size", "Scenarios": "scenarios"}
    )
    columns = param.Selector(objects={x.title(): x for x in ("claims", "patients", "outcomes")})
    scenarios = param.String("", doc="Changes to the standard set, which its table makes")
    power = _number(0.8, 0.5, 0.99, 0.01, "Power wanted")
    response = param.Selector(objects={x.title(): x for x in map(str, RESPONSES)})
    better = param.Selector(objects={"Higher is better": "higher", "Lower is better": "lower"})
    arms = _number(2, 2, 5, 1, "Arms")
    arm_names = param.String("", label="Names, with the control last", doc="Such as Drug, Placebo")
    # The control is `rate_b` with any number of arms, so that an address keeps its meaning.
    rate_a, rate_b = _rate(0.7, "A"), _rate(0.35, "the control")
    rate_2, rate_3, rate_4 = _rate(0.5, "B"), _rate(0.5, "C"), _rate(0.5, "D")
    mean_a, mean_b = _mean(1.8, "A"), _mean(1.0, "the control")
    mean_2, mean_3, mean_4 = _mean(1.4, "B"), _mean(1.4, "C"), _mean(1.4, "D")
    sd = _number(1.0, 0.1, 5, 0.05, "SD of a response", (1 / _FAR, _FAR))
    pilot = param.Parameter(None, label="Pilot data")
    pilot_column = param.String("", label="Column of the pilot data")
    source = param.Selector(objects=["", "pilot"], doc="So that an address tells what it lacks")
    n = _number(60, 20, Plan.largest_n, 2, "Patients, n")
    events = _number(0, 0, Plan.largest_n, 1, "Events at the end (0: no limit)")
    last_follow_up = _number(0.0, 0, 60, 0.5, "Time after last entry (0: no limit)", (0, _FAR))
    alpha = _number(0.05, 0.01, 0.2, 0.005, "Type I error, α", (0.0001, 0.2))
    designs = param.ListSelector(
        default=["complete-randomization", "yi-wang", "erade", "crdp"],
        objects={name: key for key, name in DESIGNS.items()},
    )

    alternative = param.Selector(objects={"Two-sided": "two-sided", "One-sided": "greater"})
    test = _menu(
        "Test",
        best="The best for each design",
        **{name: name.title() for name in ("score", "conditional", "wald", "fisher", "welch")},
    )
    adjust = _menu(
        "Several comparisons", holm="Holm", bonferroni="Bonferroni", none="No adjustment"
    )
    familywise = _menu(
        "Hold α when",
        usual="As is usual for the rule",
        strong="Any arms equal the control",
        weak="All arms are equal",
    )
    noninferiority = _number(0.0, 0, 2, 0.01, "Non-inferiority margin (0: none)", (0, _FAR))
    superiority_margin = _number(0.0, 0, 2, 0.01, "Superiority margin (0: none)", (0, _FAR))
    guard_low = _number(0.0, 0, 1, 0.01, "Hold α at rates from")
    guard_high = _number(1.0, 0, 1, 0.01, "Hold α at rates up to")
    reps = _number(20_000, 1000, 100_000, 1000, "Simulated trials")

    stopping = _menu(
        "Stopping rule", none="None", spending="Alpha spending", posterior="Posterior probability"
    )
    looks = _number(3, 1, 20, 1, "Looks, with the last")
    schedule = param.String("", label="Or the number at each look", doc="Such as 100, 150, ...")
    count = param.Selector(objects={"Count patients": "allocated", "Count outcomes": "outcomes"})
    after_win = _menu(
        "After a win",
        stop="Stop",
        promote="Make the winner the control",
        **{"continue": "Go on with the other arms"},
    )
    after_drop = _menu(
        "A dropped arm's places", share="Go to the other arms", save="Stay empty (fixed designs)"
    )
    efficacy = param.String("", label="Boundaries of your own", doc="Such as 3, none, spend")
    calibration = _menu("Thresholds", tune="Calibrate them to α", keep="Keep them as given")
    shape = param.Selector(objects={"O'Brien–Fleming": "obrien-fleming", "Pocock": "pocock"})
    futile = param.Selector(objects={"No futility bound": "no", "Futility bound": "yes"})
    futility = _number(0.0, -2, 1.5, 0.1, "Drop an arm if z in its favor is below")
    versus = param.Selector(objects={"Best of all arms": "all", "Beats the control": "control"})
    superiority = _number(0.99, 0.9, 0.999, 0.001, "Threshold, before any calibration")
    inferiority = _number(0.0, 0, 0.3, 0.005, "Drop an arm if its probability is below")
    drops = param.Selector(objects={"Drop poor arms": "yes", "Never drop": "no"})
    thresholds = param.String(
        "", label="Or a threshold for each look", doc="Such as 0.999, 0.99, 0.97"
    )
    equivalence_margin = _number(0.0, 0, 2, 0.005, "Equivalence margin (0: none)", (0, _FAR))
    equivalence = _number(0.9, 0.5, 0.999, 0.005, "Equivalent above")
    futility_margin = _number(0.0, 0, 2, 0.005, "Least useful benefit (0: none)", (0, _FAR))
    futility_chance = _number(0.9, 0.5, 0.999, 0.005, "Futile above")

    updates = param.Selector(objects={"Update by patients": "patients", "At the looks": "looks"})
    update_every = _number(1, 1, 1000, 1, "Patients between updates")
    weight_a, weight_b = _weight("A"), _weight("control")
    weight_2, weight_3, weight_4 = _weight("B"), _weight("C"), _weight("D")

    block_size = _number(0, 0, 60, 1, "Block size")
    block_sizes = param.String("", label="Or block sizes to draw from", doc="Such as 4, 6")
    thompson_power = _number(1.0, 0, 2, 0.05, "Thompson: power")
    thompson_floor = _number(0.0, 0, 0.5, 0.01, "Thompson: floor")
    control_share = _number(0.0, 0, 0.8, 0.01, "Thompson: control's share")
    control_rule = _menu(
        "Thompson: control's share by a rule",
        none="None",
        sqrt="Square root",
        match="Match the leader",
    )
    thompson_weights = _menu(
        "Thompson: weights", best="Chance of being best", information="Information"
    )
    suspend = _number(0.0, 0, 0.3, 0.01, "Thompson: suspend below")
    discount = _number(0.99, 0.5, 0.99, 0.01, "Gittins: discount")
    lookahead = _number(1, 1, 30, 1, "Gittins: lookahead")
    gamma = _number(0.25, 0, 0.5, 0.01, "Yi–Wang: least chance, γ")
    zeta = _number(0.05, 0, 0.3, 0.005, "Yi–Wang: margin for a tie, ζ")
    eta = _number(0.1, 0, 0.3, 0.005, "Yi–Wang: margin ahead, η")
    target = _menu(
        "Coins: target",
        usual="Usual",
        rsihr="Fewest failures",
        neyman="Neyman",
        urn="Urn",
        **{_FEWEST_EVENTS: "Fewest events"},
    )
    pull = _number(2.0, 0, 20, 0.5, "DBCD: pull to the target, γ")
    erade_alpha = _number(0.5, 0, 1, 0.05, "ERADE: randomness, α")
    balls = _number(1, 1, 20, 1, "Urns: balls at the start")
    steepness = _number(0.915, 0.05, 3, 0.005, "Mean difference: steepness")
    blocks = _number(2, 1, 10, 1, "Blocked RAR: blocks")
    failure_cost = _number(3.0, 0, 10, 0.25, "TrialMDP: cost of failures")
    block_cost = _number(0.01, 0, 0.2, 0.005, "TrialMDP: cost of a block")
    highest = _number(0.0, 0, 1, 0.01, "Solved designs: highest chance of an arm")
    xi = _number(1.2, 1, 2, 0.01, "CMDP-E1: limit on MSE, ξ")
    burn_in = _number(-1, -1, 100, 1, "Burn-in, before a design adapts")

    drift = _number(0.0, -0.3, 0.3, 0.02, "Drift in every mean", (-_FAR, _FAR))
    delay = _number(0, 0, 100, 1, "Delay, in patients", (0, Plan.largest_n))
    follow_up = _number(0.0, 0, 24, 0.5, "Or months to a response", (0, 120))
    accrual = _number(10.0, 0.5, 200, 0.5, "Patients a month", (0.1, 5000))
    missing = _number(0.0, 0, 0.5, 0.02, "Dropout")
    strata = param.String("", label="Strata", doc="Such as Mild, Severe")
    strata_shares = param.String("", label="Each stratum's share", doc="Equal, or such as 0.6, 0.4")
    strata_controls = param.String(
        "", label="Each stratum's level on the control", doc="As above, or such as 0.5, 0.2"
    )
    strata_effects = param.String(
        "", label="Each stratum's effect, times that above", doc="The same, or such as 1, 0.5"
    )
    adapt = param.Selector(objects={"Adapt on all patients": "pooled", "Within strata": "within"})

    @param.depends("pilot", "pilot_column", watch=True)
    def _follow_pilot(self) -> None:
        self.param.update(in_its_units(self), source="pilot" if self.pilot else "")

    @property
    def has_pilot(self) -> bool:
        return bool(self.pilot and self.kind.has_free_sd)

    def obstacle(self) -> tuple[str, str] | None:
        if self.source and not self.pilot and self.kind.has_free_sd:
            advice = "Upload the file again, or press “Remove” there to plan for normal responses."
            return "This plan needs its pilot data", f"An address cannot hold them. {advice}"
        return None

    def own_widget(self, name: str) -> Any:
        return pilot_slot(self) if name == "pilot" else None

    @property
    def kind(self) -> Any:
        return RESPONSES[self.response]

    @property
    def means(self) -> list[str]:
        """Give the controls for the arms' means, which are kept apart for rates."""
        return self._by_arm(arm_prefix(self.kind))[: self.arms - len(fixed_control(self.kind))]

    @property
    def offered(self) -> list[str]:
        """Give the designs on show. Most cannot serve a ratio, and are then left out."""
        return serving(self.kind) if self.kind.is_ratio else [*DESIGNS]

    @property
    def ticked(self) -> list[str]:
        return [key for key in self.offered if key in self.designs]

    def enter(self, name: str, value: Any) -> None:
        """A design that is out of sight keeps its tick, as any hidden control keeps its value."""
        if name == "designs":
            value = [*value, *(x for x in self.designs if x not in (*self.offered, *value))]
            if set(value) == set(self.designs):
                return
        super().enter(name, value)

    @property
    def counts_events(self) -> bool:
        return bool(self.kind.is_timed and self.events)

    @property
    def calibrates(self) -> bool:
        return self.stopping == "none" or self.calibration == "tune"

    def arm_titles(self) -> list[str]:
        """Return the arms' names, or letters until there is one for each."""
        try:
            names = self.labels()
        except ValueError:
            names = []
        return names or [*"ABCD"[: self.arms - 1], "the control"]

    def caption(self, name: str) -> str:
        kind, usual = self.kind, super().caption(name)
        if name == "drift":
            return f"Drift in every {kind.drifting if kind.is_ratio else kind.noun}"
        if name in _EFFECTS and kind.is_ratio:
            return f"{_EFFECTS[name]} ratio (0: none)"
        if name == "strata_controls" and kind.is_ratio:
            return f"Each stratum's {kind.noun} on the control"
        if name == "strata_effects" and kind.is_ratio:
            return f"Each stratum's log {kind.ratio_name}, times that above"
        if name not in (*self.means, *self._by_arm("weight")):
            return usual
        arm = self.arm_titles()[_PLACES[name[-1]]]
        of_mean = f"{usual if kind.arm_control else kind.noun.capitalize()} on {arm}"
        return of_mean if name in self.means else f"Fixed designs: weight of {arm}"

    def span(self, name: str) -> tuple[float, float, float]:
        """Put a slider in the response's own units, which go by its standard deviation."""
        low, high, step = super().span(name)
        kind, means = self.kind, [getattr(self, each) for each in self.means]
        if name == "events":
            return low, self.n, step
        if name == "drift" and kind.is_ratio:
            reach = 10.0 ** math.floor(math.log10(min(means) / 2)) if kind.is_timed else 1.0
            return -2 * reach, 2 * reach, reach / 10
        if name not in (*self.means, *_IN_UNITS) or kind.is_ratio:
            return low, high, step
        if not kind.is_measured:
            return low, min(high, kind.range[1] - kind.range[0]), step
        sd = self.sd if kind.has_free_sd else max(*map(abs, means), 1 / _FAR)
        unit = 1.0 if 0.5 <= sd <= 5 else 10.0 ** math.floor(math.log10(2 * sd))
        if name in self.means and not (unit == 1 and low <= min(means) <= max(means) <= high):
            low = max(math.floor((min(means) - 2 * sd) / unit), math.floor(kind.range[0] / unit))
            high = math.ceil((max(means) + 2 * sd) / unit)
        least, most = self.param[name].bounds
        return max(low * unit, least), min(high * unit, most), step * unit

    def reworded(self, message: str) -> str:
        unused = "block_size" if self.block_sizes.strip() else "block_sizes"
        labels = {name: self.caption(name) for name in self.settings()} | DESIGNS
        labels |= {
            y: self.caption(x)
            for x, (keys, y) in _OWN.items()
            if y not in self.param and {*keys} & {*self.designs} and x != unused
        }
        labels |= {"accrual": labels["follow_up"], "rule": _STOPS}
        labels |= {"follow_up": labels["last_follow_up"]} if self.kind.is_timed else {}
        labels |= {x: self.caption(y) for x, y in model_controls(self.kind).items() if x != "shape"}
        return with_controls(message, labels)

    def sections(self) -> dict[str, list[str]]:
        kind, tested = self.kind, self.stopping != "posterior"
        ticked, several = set(self.ticked), self.arms > 2
        has_control = tested or self.versus == "control"
        fixed, has_strata = set(taking("ratio")), bool(self.strata.strip())
        rule = {
            "none": [],
            "spending": [
                *_SCHEDULE,
                "shape",
                "efficacy",
                "calibration",
                "futile",
                "futility",
                "after_win",
                "after_drop",
            ],
            "posterior": [
                *_SCHEDULE,
                "versus",
                "superiority",
                "thresholds",
                "calibration",
                *_DROPS,
                "after_win",
                "after_drop",
            ],
        }
        sections = {
            "The question": ["view", "power", "columns"],
            "The trial": [
                "response",
                "better",
                "arms",
                "arm_names",
                "pilot",
                "pilot_column",
                *self.means,
                "sd",
                *model_controls(kind).values(),
                "n",
                "events",
                "last_follow_up",
                "alpha",
            ],
            "Designs": ["designs"],
            "The test": [
                "alternative",
                "test",
                *_MARGINS,
                "adjust",
                "familywise",
                "guard_low",
                "guard_high",
                "reps",
            ],
            _STOPS: ["stopping", *rule[self.stopping]],
            "Groups and ratios": ["updates", "update_every", *self._by_arm("weight")],
            "The designs' settings": list(_OWN),
            "As it really runs": [
                *("drift", "delay", "follow_up", "accrual", "missing"),
                *("strata", *OF_EACH, "adapt"),
            ],
        }
        applies = {
            "power": self.view == "size",
            "columns": self.view == "scenarios",
            "sd": kind.has_free_sd and not self.pilot,
            "pilot": kind.has_free_sd,
            "pilot_column": self.has_pilot,
            "alternative": tested and not (self.noninferiority or self.superiority_margin),
            **dict.fromkeys(_MARGINS, has_control),
            "alpha": tested or self.calibrates,
            "looks": not self.schedule.strip(),
            "after_win": several and has_control,
            "after_drop": several and bool(ticked & fixed) and not kind.is_timed,
            **dict.fromkeys(("events", "last_follow_up"), kind.is_timed),
            **dict.fromkeys(("delay", "follow_up", "missing"), not kind.is_timed),
            "count": not self.counts_events,
            **dict.fromkeys(OF_EACH, has_strata),
            "adapt": has_strata and bool(ticked - fixed),
            "superiority": not self.thresholds.strip(),
            "inferiority": self.drops == "yes",
            "equivalence": self.equivalence_margin > 0,
            "futility_margin": has_control,
            "futility_chance": has_control and self.futility_margin > 0,
            "updates": self.stopping != "none",
            "update_every": self.stopping == "none" or self.updates == "patients",
            "test": tested and not kind.is_ratio,
            "adjust": tested and several,
            "familywise": several,
            "guard_low": kind.guards_range,
            "guard_high": kind.guards_range,
            "futility": self.futile == "yes",
            "accrual": self.follow_up > 0 and not kind.is_timed,
            **dict.fromkeys(self._by_arm("weight"), bool(ticked & fixed)),
            **{name: bool(ticked & set(keys)) for name, (keys, _) in _OWN.items()},
        }
        applies["block_size"] &= not self.block_sizes.strip()
        applies["control_share"] &= self.control_rule == "none"
        sections = {x: [name for name in y if applies.get(name, True)] for x, y in sections.items()}
        return {heading: names for heading, names in sections.items() if names}

    def choices(self) -> dict[str, dict[str, Any]]:
        """Name the designs as the table does, and the defaults that are no number in words."""
        usual = {
            "burn_in": f"Default: {self._defaults('burn_in', 'burn_in')} per arm",
            "highest": f"Default: {self._defaults('highest', 'p')}",
            "block_size": "The smallest that fits, from 4",
            "control_share": "It adapts, like the others",
            "inferiority": "1 less the threshold for a win",
        }
        menus = {name: self._menu_of(name, words) for name, words in usual.items()}
        equal = len({getattr(self, name) for name in self._by_arm("weight")}) == 1
        coin = "Coin" if not equal else "Equal allocation" if self.arms > 2 else "Fair coin"
        names = DESIGNS | {"complete-randomization": coin}
        columns = {x: x for x in self.pilot.columns} if self.pilot else {}
        menus["pilot_column"] = {"Choose one": ""} | columns
        of_rates = () if self.kind.is_ratio else ("rsihr", "urn")
        apt = self.target, "usual", "neyman", *of_rates, *[_FEWEST_EVENTS] * self.kind.is_timed
        menus["target"] = {x: y for x, y in self.param["target"].names.items() if y in apt}
        return menus | {"designs": {names[key]: key for key in self.offered}}

    def _defaults(self, name: str, setting: str) -> str:
        keys = [key for key in _OWN[name][0] if key in self.ticked]
        return " or ".join(sorted({f"{default_of(key, setting):g}" for key in keys}))

    def _menu_of(self, name: str, usual: str) -> dict[str, Any]:
        parameter, unit = self.param[name], " per arm" if name == "burn_in" else ""
        (low, high), step = parameter.bounds, parameter.step
        steps = range(1, round((high - low) / step) + 1)
        values = {round(low + at * step, 9) for at in steps} | {getattr(self, name)}
        return {usual: low} | {f"{x:g}{unit}": x for x in sorted(values - {low})}

    def labels(self) -> list[str]:
        """Return the names that were typed for the arms, if any."""
        names = (
            [each.strip() for each in self.arm_names.split(",")] if self.arm_names.strip() else []
        )
        if names and (len({x.casefold() for x in names if x}), len(names)) != (self.arms,) * 2:
            raise ValueError(
                f"Type {self.arms} different names under “{self.caption('arm_names')}”, with "
                "commas between, or none."
            )
        return names

    def plan_settings(self) -> dict[str, Any]:
        """Return the arguments of `Plan`, from the controls that apply now."""
        if not self.ticked:
            raise ValueError("Tick at least one design.")
        now = {x: getattr(self, x) for names in self.sections().values() for x in names}
        same = "response", "sd", "better", "n", "alpha", "test", "adjust", "stopping", "looks"
        found = {
            x: now[x] for x in (*same, "update_every", "drift", "delay", "missing") if x in now
        }
        found["designs"] = self.ticked
        found["means"] = [now[x] for x in self.means] + fixed_control(self.kind)
        found |= {"model": model} if (model := model_of(self)) else {}
        ending = {"events": now.get("events"), "follow_up": now.get("last_follow_up")}
        found |= {name: value for name, value in ending.items() if value}
        if self.has_pilot:
            found["pilot"] = self.pilot.values(self.pilot_column)
        if self.strata.strip():
            found["strata"] = strata_of(self)
        if not self.calibrates:
            found["calibrate"] = False
        if now.get("alternative") == "greater":  # in the direction of benefit
            found["alternative"] = "greater" if self.better == "higher" else "less"
        if now.get("familywise", "usual") != "usual":
            found["familywise"] = self.familywise
        if (guard := [now.get("guard_low", 0), now.get("guard_high", 1)]) != [0, 1]:
            found["guard"] = guard
        if len(set(ratio := [now[x] for x in now if x.startswith("weight_")])) > 1:
            found["ratio"] = ratio
        if now.get("follow_up"):
            found["accrual"] = {"rate": self.accrual, "response_time": self.follow_up}
        if now.get("updates") == "looks":
            found["update_every"] = "looks"
        if now.get("schedule", "").strip():
            found["looks"] = _looks(
                self.schedule, now.get("events") or self.n, self.caption("schedule")
            )
        found |= {"rule": self._rule(now), "settings": self._own_settings()}
        check_controls(self, now, found)
        return found

    def _rule(self, now: dict[str, Any]) -> dict[str, Any]:
        always = "shape", "futility", "versus", "superiority", "equivalence"
        if_set = "count", "after_win", "after_drop", "adapt", *_MARGINS, "inferiority"
        margins = "equivalence_margin", "futility_margin"
        rule = {name: now[name] for name in always if name in now}
        rule |= {
            x: now[x] for x in (*if_set, *margins) if x in now and now[x] != self.param[x].default
        }
        if now.get("drops") == "no":
            rule["inferiority"] = 0
        if "futility_chance" in now:
            rule["futility"] = self.futility_chance
        if now.get("thresholds", "").strip():
            rule["superiority"] = _numbers(self.thresholds, {}, self.caption("thresholds"))
        if now.get("efficacy", "").strip():
            rule["efficacy"] = _numbers(
                self.efficacy, {"none": "inf", "spend": None}, self.caption("efficacy")
            )
        return rule

    def _own_settings(self) -> dict[str, dict[str, Any]]:
        settings: dict[str, dict[str, Any]] = {key: {} for key in self.ticked}
        for name, (keys, setting) in _OWN.items():
            for key in set(keys) & set(self.ticked):
                value = getattr(self, name)
                if name == "block_sizes":
                    if sizes := _sizes(value, self.caption(name)):
                        settings[key][setting] = sizes
                elif value != self.param[name].default:
                    settings[key][setting] = value
        if "mean-difference" in settings and self.kind.has_free_sd:
            settings["mean-difference"]["sd"] = self.sd
        return {key: each for key, each in settings.items() if each}

    def _by_arm(self, kind: str) -> list[str]:
        return [f"{kind}_{arm}" for arm in ("a", *range(2, self.arms), "b")]


for _name, _parameter in declared():
    PlanSettings.param.add_parameter(_name, _parameter)
