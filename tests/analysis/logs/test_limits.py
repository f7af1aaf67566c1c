"""A log that is too long is refused before it is held in memory."""

import io
import tracemalloc

import pandas as pd
import pyreadstat
import pytest

import rarlab as rl
from rarlab.analysis.logs import limits


def peak_of(action):
    action()  # which loads the modules
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_of_refusal(read, file):
    def refuse():
        with pytest.raises(ValueError, match=r"over the limit of .* rows"):
            read(file)

    return peak_of(refuse)


def log(rows, others):
    return pd.DataFrame({"arm": ["A"] * rows, "y": 1} | {f"x{at}": 1.5 for at in range(others)})


@pytest.mark.parametrize("read", [rl.read_trial, rl.preview_log])
@pytest.mark.parametrize(
    ("row", "count"),
    [(b"A,1\n", 200_000), (b"\xe9,1\r", 200_000), (b"A,1" + b",12" * 30 + b"\n", 2001)],
    ids=["narrow", "not UTF-8", "wide"],
)
def test_text_is_refused_in_a_few_times_its_size(monkeypatch, read, row, count):
    monkeypatch.setattr(limits, "MOST_ROWS", 2000)
    file = b"arm,y\n" + row * count
    assert peak_of_refusal(read, file) < 8 * len(file)


def test_a_workbook_is_counted_before_it_is_kept(monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    log(1001, 50).to_excel(file := io.BytesIO(), index=False)
    # The 52,000 cells would take over 6 MB.
    assert peak_of_refusal(rl.read_trial, file.getvalue()) < 4 * 10**6


def test_a_transport_file_is_counted_by_its_length(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MOST_ROWS", 2000)
    pyreadstat.write_xport(log(2100, 20), path := tmp_path / "log.xpt")
    file = path.read_bytes()
    assert peak_of_refusal(rl.read_trial, file) < 8 * len(file)


def test_many_columns_of_a_few_patients_take_little_memory(tmp_path):
    pyreadstat.write_xport(log(3, 400), path := tmp_path / "log.xpt")
    assert peak_of(lambda: rl.read_trial(path)) < 150 * 10**6
    assert rl.preview_log(path).shape == (3, 402)


@pytest.mark.parametrize("read", [rl.read_trial, rl.preview_log])
def test_titles_and_empty_rows_do_not_count(monkeypatch, read):
    monkeypatch.setattr(limits, "MOST_ROWS", 3)
    file = b"A title\n\narm,y\r\n\r\nA,1\n,\nB,0\n\n\nA,0\n"
    assert len(read(file)) == 3
    assert rl.read_trial(file).log["row"].tolist() == [5, 7, 10]
    with pytest.raises(ValueError, match="limit of 3 rows"):
        read(file + b"B,1\n")
