import pytest

import rarlab as rl
from rarlab.support import memory

MB = 10**6
CASES = {
    "version 2, limited above its own group": (
        "0::/jobs/one",
        {
            "jobs/one/memory.max": "max",
            "jobs/memory.max": 900 * MB,
            "jobs/memory.current": 850 * MB,
            "jobs/memory.stat": f"anon 1\ninactive_file {30 * MB}\nactive_file {20 * MB}",
        },
    ),
    "version 1, with its own group as the root": (
        "5:cpu:/\n4:memory:/docker/f00\n0::/",
        {
            "memory/memory.limit_in_bytes": 900 * MB,
            "memory/memory.usage_in_bytes": 850 * MB,
            "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {50 * MB}",
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_control_groups_limit_counts_less_what_is_in_use(case, tmp_path, monkeypatch):
    membership, files = CASES[case]
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.free_memory() == 100 * MB
    with pytest.raises(ValueError, match=r"0\.1 GB is free"):
        rl.solve_dp(300)
