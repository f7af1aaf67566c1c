"""What the pages know of each design, by its name in `make_design`."""

import inspect

from rarlab.planning import plan_values, registry

DESIGNS = {key: entry.short for key, entry in registry.DESIGNS.items()}
ABBREVIATIONS = dict(pair for entry in registry.DESIGNS.values() for pair in entry.abbreviations)
SOLVED = {key for key, entry in registry.DESIGNS.items() if entry.solved}
SLOW = {key for key, entry in registry.DESIGNS.items() if entry.slow}
RESPONSES = registry.RESPONSES
taking, serving = registry.taking, registry.serving
plain_values = plan_values.plain_values


def default_of(key: str, setting: str) -> float:
    return inspect.signature(registry.DESIGNS[key].make).parameters[setting].default
