"""How each public call turns its arguments into Trials."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from rarlab.model.designs.contract import Design
from rarlab.model.inference.contract import Test
from rarlab.model.trial import Trial
from rarlab.support import checks
from rarlab.support.progress import part_of, reporting

Designs = Design | Trial | Mapping[str, Design | Trial]
Tests = Test | Mapping[str, Test] | None


def as_trial(design: Any, **keywords: Any) -> Trial:
    """Return a Trial as it is, or build one from a design and the keywords that are not None."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(design, Trial):
        if given:
            raise ValueError(
                f"{' and '.join(given)} cannot be given beside a Trial, which has its own. Leave "
                "it out, or change the Trial with dataclasses.replace."
            )
        return design
    checks.instance("design", design, Design, "YiWang() or an @rl.rule, a Trial, or a dict of them")
    if "n" not in given:
        raise TypeError("n is missing: give the number of patients, or a Trial that holds it")
    return Trial(design, **given)


def named(design: Designs, test: Tests) -> dict[str, tuple[Any, Any]]:
    """Return each design or Trial by its name, with the test that was given for it."""
    alone = design.design if isinstance(design, Trial) else design
    designs = dict(design) if isinstance(design, Mapping) else {str(alone): design}
    if not designs:
        raise ValueError("design is an empty dict: give at least one name and design")
    if unnamed := [name for name in designs if not isinstance(name, str)]:
        raise TypeError(f"the names in design must be strings, not {unnamed[0]!r}")
    tests = dict(test) if isinstance(test, Mapping) else dict.fromkeys(designs, test)
    if set(tests) != set(designs):
        raise ValueError(f"test must have the names {list(designs)}, not {list(tests)}")
    return {name: (each, tests[name]) for name, each in designs.items()}


def for_each_design(call: Callable[..., Any]) -> Callable[..., Any]:
    """Let a call of one design or Trial take a dict of them, and return a dict of its results."""
    signature = inspect.signature(call)

    @functools.wraps(call)
    def each(*arguments: Any, **keywords: Any) -> Any:
        given = signature.bind(*arguments, **keywords).arguments
        if not isinstance(given["design"], Mapping):
            return call(**given)
        designs, results = named(given["design"], given.get("test")), {}
        with reporting(given.get("progress", True)) as report:
            for index, (name, (design, test)) in enumerate(designs.items()):
                own = {"test": test, "progress": part_of(report, index, len(designs))}
                own = {key: value for key, value in own.items() if key in signature.parameters}
                results[name] = call(**given | own | {"design": design})
        return results

    return each
