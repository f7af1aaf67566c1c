"""Telling from its words that the value taken as 1 is a harm or a benefit."""

import re
from collections.abc import Sequence

from rarlab.analysis.logs.values import NO, YES, words_of
from rarlab.support.messages import Message, Setting, give

_HARM = re.compile(
    r"\b(deaths?|dead|died|dth(fl)?|deceased|expired|mort|mortality|fatal|fail(ed|ure)?|worse(ned)?"
    r"|relapsed?|recurr\w+|progress\w+|pd|infect\w+|\w+itis|sepsis|stroke|mace|infarct\w*|bleed\w*"
    r"|tox|toxicity|dlt|s?ae|adverse|complications?|readmi\w+|(re)?hospitali[sz]\w+|events?)\b"
)
_BENEFIT = re.compile(r"\b(alive|surviv\w+|cured?|improved|recovered|healed|respond\w+|success)\b")
_NEGATION = re.compile(r"\b(no|not|non|without|free|absence|absent|resolved|prevented)\b")


def warnings_of_direction(column: str, success: str | None, good: set[str]) -> dict[str, str]:
    """Return the warning that is due if "higher" is better, or the one if "lower" is, by that word.

    `column` is the outcome's name, `success` is the value taken as 1, and `good` has its keys.
    """
    senses = {sense_of(column)} if good & YES else set()
    senses |= {-sense_of(column)} if good & NO else set(map(sense_of, good))
    if good & YES and sense_of(column) < 0:
        return {
            "higher": Message(
                f"{column!r} looks like a harm, yet {success!r} in it is taken as a success. "
                "If that is wrong, ",
                give("success", 0),
                ", or the value that marks its absence.",
            )
        }
    if -1 in senses:
        return {
            "higher": Message(
                f"{success!r} in {column!r} looks like a harm, yet it is taken as a success. "
                "If that is wrong, ",
                give("success"),
                " the other value.",
            )
        }
    if 1 in senses:
        return {
            "lower": Message(
                f"{success!r} in {column!r} looks like a good outcome, yet the trial has "
                "better='lower', and so avoids it. If that is wrong, ",
                give("success"),
                " the harm's value.",
            )
        }
    return {}


def warnings_of_levels(levels: Sequence[str]) -> dict[str, str]:
    """Return the warning that is due if the better end of a scale looks like the worse."""
    if not (rise := sense_of(levels[-1]) - sense_of(levels[0])):
        return {}
    better, best = ("higher", levels[-1]) if rise < 0 else ("lower", levels[0])
    return {
        better: Message(
            f"{best!r} looks like the worse end of the scale, yet {better} levels are taken as "
            "better. If that is wrong, reverse ",
            Setting("levels"),
            ", or change the Trial's better.",
        )
    }


def warnings_of_event(column: str, event: str) -> dict[str, str]:
    """Return the warning that is due if a trial seeks a harm sooner, or a benefit later."""
    # An "event" may be either.
    name, value = (re.sub(r"\bevents?\b", "", words_of(text)) for text in (column, event))
    sense = sense_of(value) or sense_of(name) * ((value in YES) - (value in NO))
    if not sense:
        return {}
    better, looks, times = (
        ("higher", "good", "longer") if sense > 0 else ("lower", "bad", "shorter")
    )
    return {
        better: f"{event!r} in {column!r} looks like a {looks} event, yet {times} times to it are "
        "taken as better. If that is wrong, change the Trial's better."
    }


def sense_of(text: str) -> int:
    """Return -1 for words that name a harm, 1 for a benefit, and 0 for both or neither."""
    words = words_of(text)
    sense = bool(_BENEFIT.search(words)) - bool(_HARM.search(words))
    return -sense if _NEGATION.search(words) else sense
