"""What a protocol fixes, and how each public call turns its arguments into that."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from itertools import islice, pairwise
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from rarlab.designs.contract import Design, declared
from rarlab.inference.contract import (
    Size,
    Test,
    for_any_size,
    holding,
    level_of,
    size_from,
    size_parts,
)
from rarlab.parallel.progress import part_of, reporting
from rarlab.scenarios import ARMS
from rarlab.stopping.contract import Setting, Stopping, arms_for, bounds_of, check_rule, rule_of
from rarlab.support import checks, storage

LARGEST_N = 10**18
MOST_LOOKS = 200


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
        `Wald()`, or `Score()` in `compare` and under `Spending`. `Posterior` takes none.
    update_every : int
        The allocation probabilities change only at multiples of this many patients. From the end
        of the burn-in to the next multiple, the arms are equally likely. Those groups are the
        strata of `CMH`.
    adjust : {"holm", "bonferroni", "none"}
        With more than two arms, how the tests against the control allow for one another. Under
        `Spending` the first two are the same, since the first rejection ends the trial.
    better : {"higher", "lower"}
        Which responses are the good ones. With "lower", as for deaths, a design treats a 0 as its
        success, or −y as its response. Rates, means, effects and a test's `alternative` stay on
        your own scale.
    looks : int or sequence of int
        The number of equally spaced analyses, at most 200, or the patients allocated at each. The
        last is always at n, and waits for every response.
    stopping : Spending or Posterior, optional
        The rule that is applied at each look.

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
    looks: int | tuple[int, ...] = 1
    stopping: Stopping | None = None
    size: Size | None = field(default=None, init=False, repr=False, compare=False)
    _held_to: float | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        design = self.design
        checks.instance("design", design, Design, "YiWang() or an @rl.rule")
        if self.test is not None:
            checks.instance("test", self.test, Test, "Wald()")
        checks.store(
            self,
            n=checks.whole_number("n", self.n, 1, LARGEST_N),
            update_every=checks.whole_number("update_every", self.update_every, 1, LARGEST_N),
            adjust=checks.choice("adjust", self.adjust, ("holm", "bonferroni", "none")),
            better=checks.choice("better", self.better, ("higher", "lower")),
        )
        procedure = declared(design)
        if procedure.solved_for not in (None, self.n):
            raise UnsuitedError(
                f"{design} was solved for n={procedure.solved_for}, not n={self.n}: solve it again"
            )
        if self.n > procedure.most_patients:
            most = procedure.most_patients
            raise UnsuitedError(f"{design} takes at most n={most:,} patients, not n={self.n:,}")
        if self.update_every > 1 and (reason := procedure.refuses.update_every):
            raise UnsuitedError(f"{design} cannot run with update_every: {reason}")
        checks.store(self, looks=_checked_looks(self.looks, self.n))
        if self.stopping is not None:
            checks.instance("stopping", self.stopping, Stopping, "Spending() or Posterior()")
            check_rule(self.stopping, setting_of(self, arms=usual_arms(self)))
            check_first_look(self, usual_arms(self))
            if reason := procedure.refuses.looks:
                raise UnsuitedError(f"{design} cannot run with a stopping rule: {reason}")
        elif len(totals_of(self)) > 1:
            raise ValueError(
                f"looks={self.looks} needs a rule to apply: give stopping=Spending() or Posterior()"
            )

    @property
    def boundaries(self) -> pd.DataFrame:
        """Tabulate the `critical` value at each `look`, with its `n` patients.

        A z statistic's boundaries depend on the number of arms. These are for two, unless a ratio
        or a prior tells otherwise: for more, use `boundaries_for`.
        """
        return self.boundaries_for(usual_arms(self))

    def boundaries_for(self, arms: int) -> pd.DataFrame:
        """Tabulate the boundaries for so many arms.

        `critical` is the z, or the posterior probability, above which the trial stops with a
        winner. If the rule can drop an arm, `drop_below` is there too. A trial without a stopping
        rule has no rows.
        """
        arms = checks.whole_number("arms", arms, 2, len(ARMS))
        if self.stopping is None:
            return pd.DataFrame(columns=["look", "n", "critical"])
        totals = totals_of(self)
        response = "binary" if "binary" in declared(self.design).responses else "normal"
        rule = rule_of(self.stopping, setting_of(self, response, arms))
        win, drop, lose = bounds_of(rule, len(totals)).T
        table = {"look": np.arange(1, len(totals) + 1), "n": totals}
        table |= {"critical": np.minimum(win, -lose)}
        if np.isfinite(drop).any():
            table["drop_below"] = np.where(np.isfinite(drop), drop, np.nan)
        return pd.DataFrame(table)

    def __repr__(self) -> str:
        values = ((each, getattr(self, each.name)) for each in fields(self) if each.repr)
        changed = [f"{x.name}={value!r}" for x, value in values if x.kw_only and value != x.default]
        return f"Trial({', '.join([str(self.design), str(self.n), *changed])})"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the trial to one file, which `rarlab.load` reads. It is replaced atomically."""
        storage.write(path, self.design, protocol_of(self))


def _checked_looks(looks: Any, n: int) -> int | tuple[int, ...]:
    if isinstance(looks, str) or not np.iterable(looks):
        count = checks.whole_number("looks", looks, 1, MOST_LOOKS)
        if count > n:
            raise ValueError(f"looks={count} is more than the n={n} patients")
        return count
    totals = [checks.whole_number("each of looks", x, 1) for x in islice(looks, MOST_LOOKS + 1)]
    if not totals or len({*totals, n}) > MOST_LOOKS:
        raise ValueError(f"looks must have from 1 to {MOST_LOOKS} totals, counting the one at n")
    if any(later <= earlier for earlier, later in pairwise(totals)):
        raise ValueError(f"looks must rise, since they are the patients so far, not {totals}")
    if totals[-1] > n:
        raise ValueError(f"looks must not pass n={n}, but the last is {totals[-1]}")
    return tuple(totals)


def totals_of(trial: Trial) -> tuple[int, ...]:
    """Return the patients at each look."""
    looks, n = trial.looks, trial.n
    if isinstance(looks, int):
        return tuple(-(-n * look // looks) for look in range(1, looks + 1))
    return looks if looks[-1] == n else (*looks, n)


def resized(trial: Trial, n: int) -> Trial:
    """Return the trial at another size, with its looks at the same fractions, rounded up."""
    looks = trial.looks
    scaled = looks if isinstance(looks, int) else tuple(-(-n * x // trial.n) for x in looks)
    test = trial.test if trial.test is None or n == trial.n else for_any_size(trial.test)
    return replace(trial, n=n, looks=scaled, test=test)


def usual_arms(trial: Trial) -> int:
    """Return the number of arms that a trial's settings are for, or else 2."""
    return declared(trial.design).arms or (trial.stopping and arms_for(trial.stopping)) or 2


def setting_of(trial: Trial, response: str = "binary", arms: int = 2) -> Setting:
    return Setting(totals_of(trial), trial.test, trial.adjust, trial.better, response, arms)


def check_first_look(trial: Trial, arms: int) -> None:
    burn_in, first = declared(trial.design).burn_in, totals_of(trial)[0]
    if first < burn_in * arms:
        raise UnsuitedError(
            f"the first look, after {first} patients, is inside the burn-in of {trial.design}, "
            f"which takes {burn_in * arms} with {arms} arms"
        )


def wanted_level(trial: Trial) -> float:
    """Return the type I error that a trial is meant to hold."""
    return trial._held_to or (level_of(trial.test) if trial.test else 0.05)


def mark_calibrated(trial: Trial, level: float, size: Size | None) -> Trial:
    checks.store(trial, _held_to=level, size=size)
    if trial.test:
        checks.store(holding(trial.test, level), size=size)
    return trial


def protocol_of(trial: Trial) -> dict[str, Any]:
    """Return everything but the design, as plain values."""
    values = {each.name: getattr(trial, each.name) for each in fields(trial)[1:]}
    for name, value in values.items():
        if isinstance(value, storage.Stored):
            kind, settings, _ = storage.contents_of(value)
            values[name] = {"class": kind, "settings": settings}
    values["held_to"] = values.pop("_held_to")
    return values | {"size": None if trial.size is None else size_parts(trial.size)}


def load(path: str | PathLike[str] | bytes) -> Any:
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
        for name, base in {"test": Test, "stopping": Stopping}.items():
            if (part := values.get(name)) is not None:
                saved = storage.Contents(part["class"], dict(part["settings"]), {})
                values[name] = storage.restore(saved, base)
        size, level = values.pop("size"), values.pop("held_to", None)
        trial = Trial(design, **values)
        checks.store(trial, size=None if size is None else size_from(size))
        if level is not None:
            checks.store(trial, _held_to=checks.number("held_to", level, 0, 1, strict=True))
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
