"""run.py, with the installers replaced by a recorder."""

import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in ("run.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    script = runpy.run_path(tmp_path / "run.py") | {"installs": [], "interrupt": False}

    def run(command, **options):
        if "venv" in command:
            script["PYTHON"].parent.mkdir()
            script["PYTHON"].touch()
        if "install" in command:
            script["installs"].append(command[-1])
            if script["interrupt"]:
                (script["VENV"] / "half a package").touch()
                raise KeyboardInterrupt
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(subprocess, "run", run)
    return script


def test_it_installs_only_what_is_missing(project):
    for extras in ("", "", "[test]", "", "[test]"):
        project["install"](extras)
    (project["ROOT"] / "pyproject.toml").write_text("changed")
    project["install"]("")
    assert project["installs"] == [".", ".[test]", "."]


@pytest.mark.parametrize("users_own", [False, True])
def test_an_interrupted_install_starts_over_unless_the_venv_is_the_users(project, users_own):
    if users_own:
        project["PYTHON"].parent.mkdir(parents=True)
        project["PYTHON"].touch()
    project["interrupt"] = True
    with pytest.raises(SystemExit, match="try again"):
        project["main"]([])
    project["interrupt"] = False
    project["install"]("")
    assert project["installs"] == [".", "."]
    assert (project["VENV"] / "half a package").exists() == users_own
