"""A Plan's designs, which are made from their names at whatever size is asked for."""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rarlab.engine.lattice.exact import is_ideal_pair
from rarlab.model.designs.contract import Design
from rarlab.model.responses.scenario import Scenario, restressed
from rarlab.model.responses.strata import Strata
from rarlab.planning.catalog import make_design
from rarlab.planning.plan_values import naming
from rarlab.planning.registry import DESIGNS, taking
from rarlab.support import checks
from rarlab.support.messages import Message, Refusal, Setting

LARGEST_SOLVED = 200
_SOLVED = {key for key, entry in DESIGNS.items() if entry.solved}

Settings = Mapping[str, Mapping[str, Any]]  # by the design's key


class PlannedDesign(NamedTuple):
    key: str | Design  # as it was given
    settings: dict[str, Any]
    arms: int
    short_name: bool

    @property
    def name(self) -> str:
        if isinstance(key := self.key, Design):
            return str(key)
        if key not in DESIGNS:
            return Path(key).name
        name = DESIGNS[key].short if self.short_name else DESIGNS[key].full
        is_coin = self.short_name and key == "complete-randomization"
        if key in taking("ratio") and (ratio := self.settings.get("ratio")):
            return f"{'Coin' if is_coin else name} {':'.join(f'{x:g}' for x in ratio)}"
        return "Equal allocation" if is_coin and self.arms > 2 else name

    @property
    def is_solved(self) -> bool:
        return self.key in _SOLVED

    def at(self, n: int) -> Design:
        if isinstance(key := self.key, Design):
            return key
        with naming(key, f"settings for {key}") if key in DESIGNS else naming("designs"):
            if self.settings.get("ratio") and (reason := self._why_no_whole_block()):
                raise Refusal(reason)
            if self.is_solved:
                return _solved(key, n, json.dumps(self.settings))
            made = make_design(key, n, **self.settings)
        checks.instance("each of designs", made, Design, "thompson, or a saved design")
        return made

    def _why_no_whole_block(self) -> Message | None:
        size, weights = self.settings.get("size"), self.settings.get("ratio") or [1] * self.arms
        sizes: Any = size if isinstance(size, list | tuple) else [size]
        if self.key != "permuted-blocks" or not all(
            isinstance(each, int) and each > 0 for each in (*sizes, *weights)
        ):
            return None  # the design itself refuses what is not whole
        unit = sum(weights) // math.gcd(*weights)
        if not (wrong := [each for each in sizes if each % unit]):
            return None
        return Message(
            Setting("size", spelled="size"),
            f" must be a multiple of {unit}, to split a block {':'.join(map(str, weights))}, "
            f"not {wrong[0]}",
        )

    def why_not(self, scenario: Scenario, n: int) -> str | None:
        if reason := self._why_no_whole_block():
            return reason + "."
        if self.is_solved and isinstance(scenario, Strata):
            return f"{self.name} is solved for patients of one kind, with no strata."
        if self.is_solved and not is_ideal_pair(restressed(scenario, {})):
            return f"{self.name} is solved for two arms with binary responses."
        if self.is_solved and n > LARGEST_SOLVED:
            return f"{self.name} is solved here for up to {LARGEST_SOLVED} patients."
        return None

    def favors_an_arm(self, n: int) -> bool:
        """Tell that from the design's settings, without solving it."""
        settings = self.settings
        if not self.is_solved:
            design = self.at(n)
            settings = {x: getattr(design, x, None) for x in ("ratio", "prior", "control_share")}
        ratio, prior = settings.get("ratio") or [1], np.atleast_2d(settings.get("prior") or 1)
        unequal = len({*ratio}) > 1 or (prior != prior[0]).any()
        return unequal or settings.get("control_share") not in (None, 0.5)


def check_designs(
    designs: Sequence[str | Design], settings: Settings, ratio: Sequence[float], arms: int
) -> None:
    if isinstance(designs, str | Design) or not designs:
        raise ValueError(f"designs must be a list of at least one name, not {designs!r}")
    for name in settings:
        checks.choice("each key of settings", name, [x for x in designs if isinstance(x, str)])
    if ratio and not set(taking("ratio")) & set(designs):
        raise ValueError("ratio is for complete randomization or permuted blocks: add one")
    if ratio and len(ratio) != arms:
        raise ValueError(f"ratio must have a weight for each of the {arms} arms")


def planned_design(
    key: str | Design, settings: Settings, ratio: Sequence[float], scenario: Scenario, short: bool
) -> PlannedDesign:
    """Fill in the settings that follow from the rest of the Plan."""
    own = {} if isinstance(key, Design) else dict(settings.get(key, {}))
    kind = scenario.response
    if key in taking("ratio") and ratio:
        own.setdefault("ratio", ratio)
    if key == "permuted-blocks":
        unit = sum(own.get("ratio") or [1] * scenario.arms)
        own.setdefault("size", unit * math.ceil(4 / unit))
    if key in taking("target") and (kind.is_measured or kind.is_ratio):
        own.setdefault("target", "neyman")
    return PlannedDesign(key, own, scenario.arms, short)


@functools.lru_cache(maxsize=6)
def _solved(key: str, n: int, settings: str) -> Design:
    return make_design(key, n, progress=False, **json.loads(settings))
