"""Each parameter of each public callable is named in its docstring."""

import enum
import inspect
import re

import pytest

import rarlab as rl
from rarlab import extend, plots, reports


def is_ours(value):
    return callable(value) and (getattr(value, "__module__", None) or "").startswith("rarlab")


def documented(name, value):
    """Yield a callable and its public methods, each with the text that should explain it."""
    text = inspect.getdoc(value) or ""
    # An edit in kernels/ compiles everything again, so rarlab.extend explains what is there.
    entry = re.search(rf"^(\w+, )*{name}(, \w+)*\n(    .*\n)+", extend.__doc__, re.MULTILINE)
    elsewhere = entry[0] if entry and value.__module__.startswith("rarlab.kernels") else ""
    yield name, value, f"{text}\n{elsewhere}"
    for key, method in inspect.getmembers(value, is_ours) if inspect.isclass(value) else ():
        if inspect.isroutine(method) and not key.startswith("_"):
            overridden = (getattr(base, key) for base in value.__mro__ if key in vars(base))
            texts = [inspect.getdoc(each) or "" for each in overridden]
            yield f"{name}.{key}", method, "\n".join([*texts, elsewhere])


def unexplained(function, text):
    """A name counts in backquotes or at the head of an entry, and not as a word in a sentence."""
    return [
        name
        for name in inspect.signature(function).parameters
        if name != "self"
        and not name.startswith("_")
        and not re.search(rf"`\**{name}\b|^(\w+, )*\**{name}(, \w+)*( :|$)", text, re.MULTILINE)
    ]


PUBLIC = [
    pytest.param(
        name,
        value,
        id=f"{module.__name__}.{name}",
    )
    for module in (rl, plots, reports, extend)
    for name in module.__all__
    if is_ours(value := getattr(module, name))
    and not (inspect.isclass(value) and issubclass(value, Exception | enum.Enum))
]


@pytest.mark.parametrize(("name", "value"), PUBLIC)
def test_every_parameter_is_explained(name, value):
    found = {key: unexplained(each, text) for key, each, text in documented(name, value)}
    assert {key: names for key, names in found.items() if names} == {}


def test_a_word_in_a_sentence_explains_nothing():
    text = "Run the test at this `level`.\n\nn, seed : int\n    The reps are many."
    assert unexplained(lambda test, level, n, seed, reps: None, text) == ["test", "reps"]
