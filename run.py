"""Set up .venv if need be, then run rarlab in it.

python run.py              open the dashboard
python run.py test [ARGS]  run the tests
python run.py ARGS         run `rarlab ARGS`
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
UNFINISHED = VENV / "rarlab-unfinished"
INSTALLED = VENV / "rarlab-installed"
# The slow tests run whole notebooks, or are further cases of long tests. `test -m slow` runs them.
TEST_OPTIONS = [
    "-m",
    "not slow",
    "--numprocesses",
    "auto",
    "--maxprocesses",
    "4",
    "--dist",
    "loadfile",
]


def install(extras: str) -> None:
    project = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    current = INSTALLED.read_text() if INSTALLED.exists() and PYTHON.exists() else ""
    if current in (project + extras, project + "[test]"):
        return
    print("Installing rarlab in .venv. The first time takes a few minutes.", file=sys.stderr)
    # pip takes a half-written package for a whole one, so an unfinished .venv of ours starts over.
    if UNFINISHED.exists():
        shutil.rmtree(VENV)
    if not PYTHON.exists():
        VENV.mkdir(exist_ok=True)
        UNFINISHED.touch()
        for broken_link in filter(Path.is_symlink, PYTHON.parent.glob("python*")):
            broken_link.unlink()
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
    INSTALLED.unlink(missing_ok=True)
    if subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True).returncode:
        subprocess.run([PYTHON, "-m", "ensurepip"], check=True, stdout=sys.stderr)
    pip = [str(PYTHON), "-m", "pip", "install", "--editable", "." + extras]
    subprocess.run(pip, cwd=ROOT, check=True, stdout=sys.stderr)
    INSTALLED.write_text(project + extras)
    UNFINISHED.unlink(missing_ok=True)


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"rarlab needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    try:
        install("[test]" if testing else "")
    except (subprocess.CalledProcessError, OSError, KeyboardInterrupt) as error:
        sys.exit(f"The install did not finish. {error}\nRun the same command to try again.")
    if testing:
        os.chdir(ROOT)
        command = ["pytest", *TEST_OPTIONS, *arguments[1:]]
    else:
        dashboard_flags = not arguments or arguments[0].startswith(("--port", "--no-browser"))
        command = ["rarlab", *["dashboard"] * dashboard_flags, *arguments]
    if os.name == "posix":
        os.execv(PYTHON, [str(PYTHON), "-m", *command])
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the child to handle
    return subprocess.call([str(PYTHON), "-m", *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
