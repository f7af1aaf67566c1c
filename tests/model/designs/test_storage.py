import hashlib
import json
import pickle
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest

import rarlab as rl
from rarlab.model.designs.contract import usual_procedure
from tests.linear_program import path_weights, successes, under
from tests.model.designs.test_contract import BUILT_IN, SOLVED, own_rule

SAMPLES = Path(__file__).parents[2] / "saved"
CHANGED = [
    rl.solve_blocked(21, 3, 0.02, 5, 3, (0.25, 0.5), ((2, 1), (1, 3)), rates="smoothed"),
    rl.Thompson("n/2N", 0.1),
    rl.BlockedRAR(None),
    rl.ReinforcedUrn(initial=(2, 1), utility_range=(0, 3)),
    rl.MeanDifference(1 / 3, "probit", sd=(1, 2)),
    rl.ERADE("urn", 0.1, 3, 0.5),
]


@pytest.fixture
def file(tmp_path):
    SOLVED[-1].save(tmp_path / "design.rarlab")
    return tmp_path / "design.rarlab"


def rewrite(file, change, streams=None):
    """Edit a file as the format's description says, with a checksum that fits."""
    first, header, rest = file.read_bytes()[:-65].split(b"\n", 2)
    header = json.loads(header)
    change(header)
    for entry, stream in zip(header["arrays"], streams or [], strict=False):
        entry["bytes"] = len(stream)
    body = b"\n".join([first, json.dumps(header).encode(), b"".join(streams or [rest])])
    file.write_bytes(body + hashlib.sha256(body).hexdigest().encode() + b"\n")


@pytest.mark.parametrize("design", BUILT_IN + SOLVED + CHANGED, ids=str)
def test_a_design_comes_back_whole(design, tmp_path):
    design.save(str(tmp_path / "é design"))
    assert [path.name for path in tmp_path.iterdir()] == ["é design"]
    loaded = rl.load(tmp_path / "é design")
    assert loaded == design
    assert repr(loaded) == repr(design)
    scenario = (
        rl.Binary(0.7, 0.4) if "binary" in usual_procedure(design).responses else rl.Normal(1, 0)
    )
    n = getattr(design, "n", 20)
    first, second = (rl.simulate(each, scenario, n=n, seed=1) for each in (design, loaded))
    assert first.summary.equals(second.summary)


def test_format_1_still_opens():
    assert rl.load(SAMPLES / "format-1-dbcd.rarlab") == rl.DBCD("neyman", 5, 3, 0.5)
    policy = rl.load(SAMPLES / "format-1-cmdp.rarlab")
    assert (policy.n, policy.p, policy.prior) == (12, 0.95, ((6, 4), (3, 7)))
    weights = path_weights(policy, 12)
    assert under(12, successes, policy.prior) @ weights == pytest.approx(policy.value, rel=1e-12)
    assert under(12, successes) @ weights == pytest.approx(policy.constraints["limit"][0], 1e-9)


def test_a_blocked_design_of_format_1_still_opens():
    policy = rl.load(SAMPLES / "format-1-blocked.rarlab")
    assert (policy.n, policy.failure_cost, policy.block_cost) == (20, 3, 0.05)
    proxy, failures, blocks = policy.expectations.values()
    assert proxy - 3 * failures - 0.05 * blocks == pytest.approx(1.306974, abs=5e-6)


def test_a_block_that_leaves_the_table_is_refused(file):
    policy = rl.solve_blocked(12, 3, 0.05)
    policy.save(file)
    rewrite(file, lambda header: None, [zlib.compress(policy._next + 1)])
    with pytest.raises(ValueError, match="do not allow"):
        rl.load(file)


def test_every_cut_and_every_changed_byte_is_refused(file):
    whole = file.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            file.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"truncated or was altered|damaged"):
                rl.load(file)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps(rl.DBCD()), "not a design saved by rarlab"),
        (b"arm,outcome\nA,1\n", "not a design saved by rarlab"),
        (b"rarlab design, format 99\nanything", "newer.*upgrade"),
        ((SAMPLES / "format-1-dbcd.rarlab").read_bytes().replace(b"\n", b"\r\n"), "line endings"),
    ],
    ids=["pickle", "csv", "newer", "crlf"],
)
def test_other_files_are_refused(data, message, file):
    file.write_bytes(data)
    with pytest.raises(ValueError, match=message):
        rl.load(file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(design="os.system"), "the design must be one of"),
        (lambda header: header.update(design="Rule"), "the design must be one of"),
        (lambda header: header.update(design="DBCD"), "unexpected keyword"),
        (lambda header: header.pop("settings"), "lacks 'settings'"),
        (lambda header: header["settings"].update(p=2), "p must be"),
        (lambda header: header["settings"].update(n=10**6), "n must be"),
        (lambda header: header["settings"].update(n=400), "does not hold"),
        (lambda header: header["settings"].update(n=3), "does not hold"),
        (lambda header: header["arrays"][0].update(type="|O"), "type must be"),
    ],
)
def test_a_valid_checksum_is_not_trusted(change, message, file):
    rewrite(file, change)
    with pytest.raises(ValueError, match=f"cannot be loaded.*{message}"):
        rl.load(file)


def test_a_small_file_cannot_fill_the_memory(file):
    rewrite(file, lambda header: None, [zlib.compress(bytes(2 * 10**8), 1), zlib.compress(b"")])
    tracemalloc.start()
    with pytest.raises(ValueError, match="does not hold"):
        rl.load(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7


def test_a_choice_out_of_range_is_refused(file):
    choices = np.full(len(SOLVED[-1]._choices), 5, np.int8)
    rewrite(file, lambda header: None, [zlib.compress(choices), zlib.compress(b"")])
    with pytest.raises(ValueError, match="outside"):
        rl.load(file)


@pytest.mark.parametrize("design", [own_rule, rl.SMLE(lambda mean_a, mean_b: 0.5)], ids=str)
def test_a_users_code_is_not_saved_and_nothing_is_lost(design, file):
    with pytest.raises(TypeError, match="code of your own"):
        design.save(file)
    assert rl.load(file) == SOLVED[-1]


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        rl.DBCD().save(tmp_path / "missing" / "x")
    with pytest.raises(IsADirectoryError):
        rl.DBCD().save(tmp_path)
    with pytest.raises(TypeError, match="path"):
        rl.load(3)
