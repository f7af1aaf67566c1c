"""Earlier paths of modules, so that a user's own designs that import them keep working."""

import sys
from importlib import import_module

_NOW_IN_MODEL = "designs", "inference", "posterior", "stopping", "scenarios", "trial"


def alias_moved_modules() -> None:
    for name in _NOW_IN_MODEL:
        old, new = f"rarlab.{name}", f"rarlab.model.{name}"
        import_module(new)
        moved = [each for each in list(sys.modules) if f"{each}.".startswith(f"{new}.")]
        sys.modules.update({each.replace(new, old, 1): sys.modules[each] for each in moved})
        setattr(sys.modules["rarlab"], name, sys.modules[new])
