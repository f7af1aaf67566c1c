"""A protocol's checksum tells apart the code that users write, and nothing else about it."""

import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import pytest

import rarlab as rl
from rarlab.analysis.live.checksums import checksum_without_code, protocol_checksum
from rarlab.analysis.live.ingredients import ingredients, rounded_digest
from rarlab.extend import Design, Procedure, inlined, kernel
from rarlab.support.messages import Refusal
from tests.live import log_from, spending, stage

SAVED = Path(__file__).parents[1] / "saved"
FIRST, SECOND = stage((5, 10), (4, 10)), stage((6, 10), (5, 10))


def checksum_of(design):
    return protocol_checksum(rl.Trial(design, 60))


def with_lean(lean):
    @rl.rule(burn_in=1)
    def leaning(s_a, n_a, s_b, n_b):
        return 0.5 + lean * (s_a / n_a - s_b / n_b)

    return replace(spending(60, 3), design=leaning)


def test_rules_that_differ_have_different_checksums():
    def with_table(last):
        table = np.r_[np.full(999, 0.5), last]
        return lambda s_a, n_a, s_b, n_b: table[n_a]

    rules = [
        lambda s_a, n_a, s_b, n_b: (s_a + 1) / (s_a + s_b + 2),
        lambda s_a, n_a, s_b, n_b: (s_b + 1) / (s_a + s_b + 2),
        # These differ only at counts that are too rare to be tried.
        lambda s_a, n_a, s_b, n_b: 0.9 if n_a == 58 else 0.5,
        lambda s_a, n_a, s_b, n_b: 0.9 if n_a == 59 else 0.5,
        with_table(0.2),
        with_table(0.8),
    ]
    assert len({checksum_of(rl.rule(each)) for each in rules}) == len(rules)


def test_targets_and_utilities_that_differ_have_different_checksums():
    def through(helper):
        helper = numba.njit(helper)
        return rl.DBCD(lambda a, b: helper(a) / (helper(a) + helper(b)))

    designs = [
        through(lambda x: math.sqrt(x)),
        through(lambda x: math.exp(x)),
        rl.ReinforcedUrn(utility=lambda y: min(abs(y), 1.0)),
        rl.ReinforcedUrn(utility=lambda y: max(abs(y), 1.0)),
    ]
    assert len({*map(checksum_of, designs)}) == len(designs)


def test_a_class_is_known_by_its_kernel_and_its_settings():
    def make(lean, usual=1):
        @inlined
        def helper() -> float:
            return lean

        allocate = kernel(lambda a, b: 0.5 + helper(), name=None)

        @dataclass(frozen=True)
        class Own(Design):
            setting: object = usual

            def procedure(self, response, arms):
                return Procedure(allocate)

        return Own

    settings = np.int64(2), np.int64(3), frozenset("a"), frozenset("b"), lambda: 1, lambda: 2
    designs = [
        make(0.1)(),
        make(0.2)(),
        make(0.1, "a")(),
        make(0.1, "b")(),
        *map(make(0.1), settings),
    ]
    assert len({*map(checksum_of, designs)}) == len(designs)
    assert checksum_of(make(0.1)()) == checksum_of(designs[0])


def test_the_same_rule_has_the_same_checksum_in_another_process():
    program = """
import rarlab as rl
from rarlab.analysis.live.checksums import protocol_checksum
@rl.rule(burn_in=1)
def renamed(a, m, b, n):
    "It has no source file, other names, and a literal for the closure."
    lead = a / m - b / n
    return 0.5 + 0.2 * lead
print(protocol_checksum(rl.Trial(renamed, 60)))
"""
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert there.strip() == checksum_of(with_lean(0.2).design)


def test_the_ingredients_are_those_of_the_text_in_any_python():
    def function(x, floor=0.25):
        def inner(y: float) -> float:
            return y**3

        x += sum([1.5, 4][:7])
        return inner(x) if x >= floor else -9

    assert set(ingredients(function)) == {"0.25", "3", "1.5", "4", "7", "-9", "**", "+", ">="}


def test_the_last_bits_do_not_count():
    values = np.r_[np.arange(-2000, 2000) / 1000, np.arange(5000) / 4096]
    assert rounded_digest(values + 2e-16) == rounded_digest(values - 2e-16)
    assert rounded_digest(values + 1e-5) != rounded_digest(values)


def test_a_record_refuses_another_rule():
    record = rl.take_look(log_from(FIRST), with_lean(0.2))
    assert not rl.next_allocation(log_from(FIRST), with_lean(0.2), record=record).warnings
    with pytest.raises(Refusal) as caught:
        rl.take_look(log_from(FIRST, SECOND), with_lean(0.3), record)
    assert list(caught.value.settings) == ["trial.design.code"]


def test_an_older_record_opens_and_is_then_held_to_its_rule(tmp_path):
    path, data = tmp_path / "looks.json", log_from(FIRST, SECOND)
    path.write_bytes(before := (SAVED / "looks-format-1-own-rule.json").read_bytes())
    record = rl.take_look(data, with_lean(0.2), path)
    assert "took no checksum of your own code" in " ".join(record.warnings)
    record.save(path)
    assert json.loads(path.read_bytes())["entries"][:1] == json.loads(before)["entries"]
    assert not rl.next_allocation(data, with_lean(0.2), record=path).warnings
    with pytest.raises(ValueError, match="another protocol"):
        rl.next_allocation(data, with_lean(0.3), record=path)


def test_a_record_with_a_rule_opens_in_every_later_version():
    path = SAVED / "looks-format-1-checked-rule.json"
    assert not rl.next_allocation(log_from(FIRST), with_lean(0.2), record=path).warnings


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.rarlab")), ids=lambda path: path.stem)
def test_a_protocol_without_code_keeps_its_checksum(path):
    found = rl.load(path)
    trial = found if isinstance(found, rl.Trial) else rl.Trial(found, getattr(found, "n", 20))
    assert protocol_checksum(trial) == checksum_without_code(trial)
