"""What a protocol fixes, and how each public call turns its arguments into that."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from os import PathLike
from typing import Any

from rarlab.designs.contract import Design, declared
from rarlab.inference.contract import Size, Test, size_from, size_parts
from rarlab.parallel.progress import part_of, reporting
from rarlab.support import checks, storage

LARGEST_N = 10**18


class UnsuitedError(ValueError):
    """A Trial's settings are valid, but its design cannot run with them."""


@dataclass(frozen=True)
class Trial:
    """A design, with everything else that the protocol fixes.

    Every call that takes a design takes a Trial, or a dict of them, and then needs no `n` or
    `test`. Use `dataclasses.replace` to change a setting.

    Parameters
    ----------
    design : Design
    n : int
        The number of patients.
    test : Test, optional
        The final test. By default it is `CMH()` for a design that adapts in blocks, and otherwise
        `Wald()`, or `Score()` in `compare`.
    update_every : int
        The allocation probabilities change only at multiples of this many patients. From the end
        of the burn-in to the next multiple, the arms are equally likely. Those groups are the
        strata of `CMH`.
    adjust : {"holm", "none"}
        With more than two arms, how the tests against the control allow for one another.
    better : {"higher", "lower"}
        Which responses are the good ones. With "lower", as for deaths, a design treats a 0 as its
        success, or −y as its response. Rates, means, effects and a test's `alternative` stay on
        your own scale.

    Attributes
    ----------
    size : float or None
        The worst type I error, in a Trial from `calibrate`. It has `.se` and `.at`.

    Examples
    --------
    >>> import rarlab as rl
    >>> trial = rl.Trial(rl.YiWang(), 100, better="lower")
    >>> rl.exact(trial, rl.Binary(0.4, 0.6)).summary["share_a"].round(4).tolist()
    [0.6726]
    """

    design: Design
    n: int
    _: KW_ONLY
    test: Test | None = None
    update_every: int = 1
    adjust: str = "holm"
    better: str = "higher"
    size: Size | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        design = self.design
        checks.instance("design", design, Design, "YiWang() or an @rl.rule")
        if self.test is not None:
            checks.instance("test", self.test, Test, "Wald()")
        checks.store(
            self,
            n=checks.whole_number("n", self.n, 1, LARGEST_N),
            update_every=checks.whole_number("update_every", self.update_every, 1, LARGEST_N),
            adjust=checks.choice("adjust", self.adjust, ("holm", "none")),
            better=checks.choice("better", self.better, ("higher", "lower")),
        )
        procedure = declared(design)
        if procedure.solved_for not in (None, self.n):
            raise UnsuitedError(
                f"{design} was solved for n={procedure.solved_for}, not n={self.n}: solve it again"
            )
        if self.update_every > 1 and (reason := procedure.refuses.update_every):
            raise UnsuitedError(f"{design} cannot run with update_every: {reason}")

    def __repr__(self) -> str:
        values = ((each, getattr(self, each.name)) for each in fields(self) if each.repr)
        changed = [f"{x.name}={value!r}" for x, value in values if x.kw_only and value != x.default]
        return f"Trial({', '.join([str(self.design), str(self.n), *changed])})"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the trial to one file, which `rarlab.load` reads. It is replaced atomically."""
        storage.write(path, self.design, protocol_of(self))


def protocol_of(trial: Trial) -> dict[str, Any]:
    """Return everything but the design, as plain values."""
    values = {each.name: getattr(trial, each.name) for each in fields(trial)[1:]}
    for name, value in values.items():
        if isinstance(value, storage.Stored):
            kind, settings, _ = storage.contents_of(value)
            values[name] = {"class": kind, "settings": settings}
    return values | {"size": None if trial.size is None else size_parts(trial.size)}


def load(path: str | PathLike[str]) -> Any:
    """Read the design or the Trial that a `save` method wrote. Nothing in the file is run as code.

    Raises
    ------
    ValueError
        If the file was not saved by rarlab, is damaged, or needs a newer rarlab.
    """
    with storage.reading(path) as (contents, values):
        design = storage.restore(contents, Design)
        if values is None:
            return design
        for name, base in {"test": Test}.items():
            if (part := values[name]) is not None:
                saved = storage.Contents(part["class"], dict(part["settings"]), {})
                values[name] = storage.restore(saved, base)
        size = values.pop("size")
        trial = Trial(design, **values)
        checks.store(trial, size=None if size is None else size_from(size))
        return trial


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
