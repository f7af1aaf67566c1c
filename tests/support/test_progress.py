import sys

import numpy as np
import pytest

import rarlab as rl
from rarlab.support import progress


@pytest.mark.parametrize("terminal", [False, True])
def test_a_file_gets_a_few_lines_and_a_terminal_a_bar(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress.reporting(True) as report:
        for done in np.linspace(0, 1, 1000):
            report(done)
    written = capsys.readouterr().err
    assert ("\r" in written) == terminal
    assert terminal or len(written.splitlines()) == 5


def test_a_search_never_runs_backward():
    seen = []
    rl.sample_size(rl.YiWang(), rl.Binary(0.8, 0.3), test=rl.Fisher(), progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] > 0.5
