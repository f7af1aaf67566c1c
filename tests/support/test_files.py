"""Every kind of file keeps its permissions and links, and reaches the disk."""

import os
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import rarlab as rl
from rarlab.analysis.live import record
from rarlab.planning.sweep import _Store
from rarlab.support import files
from tests.live import log_from, spending, stage

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX files")
TRIAL, FIRST = spending(60, 3), stage((3, 8), (4, 8))


@pytest.fixture(params=["design", "trial", "record"])
def save(request):
    if request.param == "record":
        return rl.take_look(log_from(FIRST), TRIAL).save
    return (TRIAL if request.param == "trial" else TRIAL.design).save


@posix
@pytest.mark.parametrize("mode", [0o600, 0o660])
def test_a_file_keeps_its_mode_and_its_link(save, mode, tmp_path):
    (tmp_path / "vault").mkdir()
    real, link = tmp_path / "vault" / "file", tmp_path / "link"
    real.touch()
    real.chmod(mode)
    link.symlink_to("vault/file")
    save(link)
    assert link.is_symlink()
    assert real.stat().st_size
    assert stat.S_IMODE(real.stat().st_mode) == mode
    assert len([*tmp_path.rglob("*")]) == 3


def test_a_new_file_has_the_usual_mode_and_any_legal_name(save, tmp_path):
    save(path := tmp_path / ("n" * 250))
    (tmp_path / "usual").touch()
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix
def test_the_contents_are_flushed_before_the_name_and_the_name_after(save, tmp_path, monkeypatch):
    path, flushed = tmp_path / "file", []
    monkeypatch.setattr(os, "fsync", lambda x: flushed.append((os.fstat(x), path.exists())))
    save(path)
    (draft, early), (folder, late) = flushed
    assert (draft.st_size, early, late) == (path.stat().st_size, False, True)
    assert os.path.samestat(folder, tmp_path.stat())


@posix
def test_a_pipe_is_not_replaced(save, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="a device or a pipe"):
        save(pipe)
    assert pipe.is_fifo()


def slowly(contents):
    time.sleep(0.1)
    files.write_atomically(contents)


def test_of_two_looks_that_are_saved_at_once_one_is_refused(tmp_path, monkeypatch):
    path, first = tmp_path / "looks.json", rl.take_look(log_from(FIRST), TRIAL)
    first.save(path)
    rivals = [rl.take_look(log_from(FIRST, stage((x, 10), (4, 10))), TRIAL, first) for x in (4, 5)]
    monkeypatch.setattr(record, "write_atomically", slowly)
    with ThreadPoolExecutor() as pool:
        errors = [x.exception() for x in [pool.submit(each.save, path) for each in rivals]]
    assert sum("only added to" in str(each) for each in errors) == 1
    assert record.record_from(path).looks.equals(rivals[errors.index(None)].looks)


def test_two_sweeps_that_begin_at_once_share_a_seed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules[_Store.__module__], "write_atomically", slowly)
    with ThreadPoolExecutor() as pool:
        assert len(set(pool.map(_Store.seed, [_Store(tmp_path)] * 3))) == 1


def test_another_process_is_waited_for_unless_it_dies(tmp_path, monkeypatch):
    program = (
        "import pathlib, runpy, sys\n"
        "with runpy.run_path(sys.argv[1])['sole_writer'](pathlib.Path(sys.argv[2])):\n"
        "    print(flush=True), input()"
    )
    path = tmp_path / "file"
    command = [sys.executable, "-c", program, files.__file__, path]
    monkeypatch.setattr(files, "_PATIENCE", 0.2)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(TimeoutError, match="still writing"), files.sole_writer(path):
            pass
        other.kill()
    with files.sole_writer(path):
        pass
    assert not [*tmp_path.iterdir()]
