"""The page's state without a browser, against the command line."""

import json
import random
from collections import Counter
from contextlib import suppress

import pytest

from dashboards.frame.recipe import Upload
from dashboards.pages.analyze import AnalyzePage
from dashboards.pages.analyze_state import SLOTS, EarlierLooksError, TrialState
from tests.exports import command, write_files

FITTING = {
    "protocol": ["protocol.rarlab"] * 4 + ["other.rarlab"],
    "log": ["first.csv", "wrong.csv", "second.csv", "whole.csv", "early.csv"],
    "record": ["one.json"],
}
STRAY = "empty.csv", "shopping.csv", "protocol.rarlab", "one.json"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("trial"))


def give(state, slot, path):
    file = Upload(path.read_bytes())
    file.name = path.name
    state.upload(slot, file)


def arguments(page, folder, record):
    """Name the files that the page says it holds, and write its record."""
    state = page.state
    protocol, log = (folder / state.described(x).partition(",")[0] for x in ("protocol", "log"))
    record.unlink(missing_ok=True)
    if (held := state.record_file or state.files.get("record")) is not None:
        record.write_bytes(held)
    return [log, "--trial", protocol, *(f"--success={x}" for x in page.success)]


def answer(page, memory):
    if page.obstacle():
        return None
    try:
        page.absorb(page.recipes()[0].compute(memory))
        return json.loads(json.dumps(page.recipes()[1].compute(memory)["found"].to_dict()))
    except ValueError:
        return None


def press_take(page, folder, record, kind):
    state, given = page.state, arguments(page, folder, record)
    before, could = state.record_file, state.can_look
    with suppress(ValueError):
        state.take_look(kind, as_first=True)
    if could:
        command("look", *given, "--record", record, *([f"--{kind}"] if kind else []))
        assert (state.record_file or b"") == (record.read_bytes() if record.exists() else b"")
    else:
        assert state.record_file == before


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_uploads_and_presses_gives_the_command_lines_answer(seed, folder, tmp_path):
    chance, page, memory, met = random.Random(seed), AnalyzePage(success=["Cured"]), {}, Counter()
    state, record = page.state, tmp_path / "looks.json"
    weights = {"upload": 8, "stray": 1, "remove": 2, "tick": 1, "take": 5, "get": 2, "discard": 2}
    for action in chance.choices(list(weights), list(weights.values()), k=150):
        slot, unsaved = chance.choice(["protocol", "log", "log", "record"]), state.unsaved
        if action == "take":
            press_take(page, folder, record, chance.choice(["", "", "", "final", "overrule"]))
        elif action == "tick":
            page.success = chance.choice([["Cured"], ["Cured"], ["Ill"], []])
        elif action == "discard":
            state.discard_look()
        elif action == "get" and state.record:
            assert state.download() == state.record_file
        with suppress(ValueError):
            if action in ("upload", "stray"):
                give(
                    state,
                    slot,
                    folder / chance.choice(STRAY if action == "stray" else FITTING[slot]),
                )
            elif action == "remove":
                state.remove(slot)
        if unsaved and action not in ("get", "discard"):
            assert state.unsaved is unsaved
        if action != "take":
            assert state.unsaved in (unsaved, None)
        met["looks"] += state.unsaved not in (unsaved, None)

        found = answer(page, memory)
        if {"log", "protocol"} - set(state.files):
            continue
        if state.unsaved and state.unsaved.log != state.files["log"]:
            assert found is None
            continue
        given = [
            *arguments(page, folder, record),
            *(["--record", record] if record.exists() else []),
        ]
        expected = command("analyze", *given, "--reps", 0)
        assert (found is None) == (expected is None), (given, page.obstacle())
        met["answers" if found else "refusals"] += 1
        for part in ("looks", "next", "effects", "planned", "advice", "log") if found else ():
            assert found[part] == expected[part]
    assert min(met[x] for x in ("looks", "answers", "refusals")) >= 1, met


def test_a_first_look_that_would_bring_an_arm_back_must_be_confirmed(folder):
    state = TrialState(options={"success": "Cured"})
    give(state, "protocol", folder / "protocol.rarlab")
    give(state, "log", folder / "second.csv")
    with pytest.raises(EarlierLooksError, match="dropped 'Low' after 30 patients"):
        state.take_look()
    assert state.record is None
    state.take_look(as_first=True)
    assert state.record.looks["verdict"].tolist() == ["continues", "continues"]


@pytest.mark.parametrize("slot", SLOTS)
def test_an_empty_file_stops_the_analysis_until_it_is_removed(slot, folder):
    give(state := TrialState(), slot, folder / "empty.csv")
    assert state.obstacle()[1].startswith("empty.csv is empty")
    state.remove(slot)
    assert state.obstacle() is None
