"""The planning page's controls for the kinds of response that declare their own."""

from collections.abc import Iterator
from typing import Any

import param

from ..names import RESPONSES


def arm_prefix(kind: Any) -> str:
    """Each kind keeps its own numbers for the arms, since they are on scales of their own."""
    if kind.arm_control:
        return str(kind.noun).replace(" ", "_")
    return "rate" if kind.range == (0, 1) else "mean"


def fixed_control(kind: Any) -> list[float]:
    """Return the control arm's number, if it is not the visitor's to set."""
    control = kind.arm_control
    return [control.default[-1]] if control and control.is_relative else []


def model_controls(kind: Any) -> dict[str, str]:
    """Return the page's name for each further argument of the kind's scenario."""
    return {name: f"{kind}_{name}" for name in kind.controls}


def declared() -> Iterator[tuple[str, Any]]:
    """Yield the name and the parameter of each such control."""
    for kind in RESPONSES.values():
        control: Any = kind.arm_control
        if control:
            new, old = control.default
            others = dict.fromkeys("234", round((new + old) / 2, 9))
            for arm, default in {"a": new, **others}.items():
                yield f"{arm_prefix(kind)}_{arm}", _parameter(control._replace(default=default))
            if not control.is_relative:
                yield f"{arm_prefix(kind)}_b", _parameter(control._replace(default=old))
        for argument, name in model_controls(kind).items():
            yield name, _parameter(kind.controls[argument])


def _parameter(control: Any) -> Any:
    if isinstance(control.default, tuple):
        usual = ", ".join(f"{each:g}" for each in control.default)
        return param.String(usual, label=control.label, doc=f"Such as {usual}")
    *ends, step = control.usual
    limits = {"bounds": control.allowed, "softbounds": tuple(ends)}
    return param.Number(control.default, **limits, step=step, label=control.label)


def model_of(page: Any) -> dict[str, Any]:
    """Return the `model` of a Plan."""
    model = {}
    for argument, name in model_controls(page.kind).items():
        value = getattr(page, name)
        try:
            is_list = isinstance(value, str)
            model[argument] = [*map(float, value.replace(",", " ").split())] if is_list else value
        except ValueError:
            raise ValueError(
                f"“{page.caption(name)}” must have numbers, as in {page.param[name].default}, "
                f"not {value[:60]!r}."
            ) from None
    return model
