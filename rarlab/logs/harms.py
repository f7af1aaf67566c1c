"""Telling from its words that the value taken as a success is a harm."""

import re

from rarlab.logs.values import NO, YES, words_of

_HARM = re.compile(
    r"\b(deaths?|dead|died|dth(fl)?|deceased|expired|mort|mortality|fatal|fail(ed|ure)?|worse(ned)?"
    r"|relapsed?|recurr\w+|progress\w+|pd|infect\w+|\w+itis|sepsis|stroke|mace|infarct\w*|bleed\w*"
    r"|tox|toxicity|dlt|s?ae|adverse|complications?|readmi\w+|(re)?hospitali[sz]\w+|events?)\b"
)
_BENEFIT = re.compile(r"\b(alive|surviv\w+|cured?|improved|recovered|healed|respond\w+|success)\b")
_NEGATION = re.compile(r"\b(no|not|non|without|free|absence|absent|resolved|prevented)\b")


def warning_of_harm(column: str, success: str | None, good: set[str]) -> str | None:
    """Return a warning if the value that is taken as 1 looks like a harm, such as a death.

    `column` is the outcome's name, `success` is that value in words, and `good` has its keys.
    """
    if good & YES and sense_of(column) < 0:
        return (
            f"{column!r} looks like a harm, yet {success!r} in it is taken as a success. If "
            "that is wrong, give success=0, or the value that marks its absence."
        )
    if (good & NO and sense_of(column) > 0) or (not good & NO and min(map(sense_of, good)) < 0):
        return (
            f"{success!r} in {column!r} looks like a harm, yet it is taken as a success. If "
            "that is wrong, give success= the other value."
        )
    return None


def sense_of(text: str) -> int:
    """Return -1 for words that name a harm, 1 for a benefit, and 0 for both or neither."""
    words = words_of(text)
    sense = bool(_BENEFIT.search(words)) - bool(_HARM.search(words))
    return -sense if _NEGATION.search(words) else sense
