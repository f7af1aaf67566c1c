"""Controls of the planning page that do not go together, refused under their own captions."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import Any


def check_controls(page: Any, now: dict[str, Any], plan: dict[str, Any]) -> None:
    """`now` has the controls that apply, and `plan` the arguments that were made of them."""
    called = {name: f"“{page.caption(name)}”" for name in page.settings()}
    for name in page.means:
        page.kind.checked_mean(called[name], now[name])
        if page.kind.is_timed or not page.kind.is_ratio:  # odds drift on another scale
            page.kind.checked_mean(
                f"{called[name]} plus {called['drift']}", round(now[name] + page.drift, 12)
            )
    for clashes in (_of_test(page, now), _of_looks(now, plan), _of_thompson(now)):
        for sentence in clashes:
            raise ValueError(sentence.format_map(called))


def _of_test(page: Any, now: dict[str, Any]) -> Iterator[str]:
    if now.get("guard_low", 0) > now.get("guard_high", 1):
        yield "{guard_low} must not be above {guard_high}."
    if "alpha" in now and page.reps < (least := ceil(5 / page.alpha)):
        yield f"For so small a {{alpha}}, set {{reps}} to at least {least:,}."
    if now["strata"].strip() and now.get("test") in ("fisher", "conditional", "welch"):
        yield "With {strata}, set {test} to Score, Wald or the best."
    margins = [x for x in ("noninferiority", "superiority_margin") if now.get(x)]
    if len(margins) > 1:
        yield "A trial has one margin. Set {noninferiority} or {superiority_margin} to 0."
    if margins and now.get("test") in ("fisher", "conditional"):
        yield f"With a {{{margins[0]}}}, set {{test}} to Score, Wald, Welch or the best."
    if margins and now.get("after_win") == "promote":
        yield f"A {{{margins[0]}}} is against one control, which {{after_win}} must not change."
    widest = page.kind.range[1] - page.kind.range[0]
    for name in (*margins, "equivalence_margin", "futility_margin"):
        if page.kind.is_ratio and now.get(name) == 1 and name != "futility_margin":
            yield f"{{{name}}} is a ratio, so 1 is no margin. Set one such as 1.25, or 0 for none."
        if page.kind.is_ratio and 0 < now.get(name, 0) < 0.5:
            yield f"{{{name}}} is a ratio, not a difference. Set one such as 1.25, or 0 for none."
        if now.get(name, 0) >= widest and not page.kind.is_ratio:
            yield f"{{{name}}} is a difference in {page.kind.noun}s. Set it below {widest:g}."


def _of_looks(now: dict[str, Any], plan: dict[str, Any]) -> Iterator[str]:
    looks, rule = plan.get("looks", 1), plan["rule"]
    last = "events" if now.get("events") else "n"
    if now[last] > now["n"]:
        yield "{events} must not be above {n}, since a patient has one event at most."
    if isinstance(looks, list):
        if any(a >= b for a, b in pairwise([0, *looks])) or looks[-1] > now[last]:
            yield f"The numbers under {{schedule}} must rise, and must not pass {{{last}}}."
        looks = len({*looks, now[last]})
    if now["stopping"] == "spending" and looks > 1 and now.get("events") == 0:
        yield "Alpha is spent by the share of the events that have come. Set {events}."
    for name, key in (("efficacy", "efficacy"), ("thresholds", "superiority")):
        if isinstance(values := rule.get(key), list) and len(values) != looks:
            yield f"{{{name}}} has {len(values)} values. Give one for each of the {looks} looks."
    if efficacy := rule.get("efficacy"):
        if None not in efficacy[:-1] and now["shape"] != "obrien-fleming":
            yield "{efficacy} fixes every interim boundary, so go back to “O'Brien–Fleming”."
        if None not in efficacy and now.get("adjust", "holm") != "holm":
            yield "{efficacy} fixes every boundary, so set {adjust} back to “Holm”."
    if now["stopping"] == "spending" and now.get("after_win") == "promote":
        yield "Alpha spending is against one control, which {after_win} must not change."
    if now.get("after_drop") == "save" and now["count"] == "outcomes":
        yield "To leave {after_drop} empty, the looks must count patients."
    needs_interim = {
        "Stay empty": now.get("after_drop") == "save",
        "Count outcomes": now.get("count") == "outcomes",
        "At the looks": now.get("updates") == "looks",
        "Futility bound": now.get("futile") == "yes",
    }
    for option, is_chosen in needs_interim.items():
        if is_chosen and looks == 1:
            yield f"“{option}” needs an interim look. Raise {{looks}}."


def _of_thompson(now: dict[str, Any]) -> Iterator[str]:
    floor, share, arms = now.get("thompson_floor", 0), now.get("control_share"), now["arms"]
    if floor and now["suspend"]:
        yield "{thompson_floor} keeps every arm open, and {suspend} closes some. Set one to 0."
    if floor * arms > 1:
        yield f"With {arms} arms, {{thompson_floor}} must be at most 1/{arms}."
    if share and not floor <= share <= 1 - floor * (arms - 1) + 1e-12:
        yield "{control_share} must leave every arm its {thompson_floor}."
