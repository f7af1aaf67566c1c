"""Which kind of response a log is read as, and the options that each kind takes."""

from typing import Any, NamedTuple

from rarlab.model.responses.contract import Response, response_of
from rarlab.model.responses.ordinal import ORDINAL
from rarlab.model.responses.survival import SURVIVAL
from rarlab.support.messages import Refusal, Setting

_IMPLIED = {"levels": ORDINAL, "time": SURVIVAL, "event": SURVIVAL}
_NOT_FOR: dict[str, dict[str, str]] = {
    ORDINAL: {"success": "each level counts by its place in the order"},
}


class Expected(NamedTuple):
    """A Trial's response, passed as `response` where the user stated none."""

    response: Response


def kind_of(response: Any, options: dict[str, Any]) -> tuple[Response | None, bool]:
    """Return the kind that is asked for, if any, and whether the user's own options ask for it."""
    given = [name for name in _IMPLIED if options[name] is not None]
    if response is not None and not isinstance(response, Expected):
        kind = response_of(response)
    elif given:
        kind = _IMPLIED[given[0]]
    else:
        # The other kinds are told from the values, and then held to the Trial's.
        return response.response if response and response.response.is_ratio else None, False
    for name in given:
        if _IMPLIED[name] is not kind:
            raise Refusal(Setting(name), f" is for {_IMPLIED[name]} outcomes, not {kind} ones")
    if options["time"] is not None and options["outcome"] is not None:
        raise Refusal(
            Setting("time"), " and ", Setting("outcome"), " both name the times: give only one"
        )
    return kind, True


def refuse_inapplicable(kind: Response | None, options: dict[str, Any]) -> None:
    for name, reason in _NOT_FOR.get(kind or "", {}).items():
        if options[name] is not None:
            raise Refusal(Setting(name), f" is not for {kind} outcomes, since {reason}")
