import socket
import subprocess
import sys
import urllib.request

import psutil

from rarlab import _bundled
from tests.browser import serve


def test_lab_serves_copies_and_keeps_edits(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_TOKEN", "test")
    folder = tmp_path / "mine"
    for expected in (_bundled.notebooks()["yi_wang"].read_bytes(), b"my edits"):
        with serve("rarlab", "lab", str(folder), "--no-browser") as address:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open(f"{address}/files/yi_wang.ipynb?token=test").read() == expected
        (folder / "yi_wang.ipynb").write_bytes(b"my edits")


def test_the_dashboard_listens_on_loopback_only():
    with serve():
        sockets = [
            each for child in psutil.Process().children() for each in child.net_connections()
        ]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = ["rarlab", "dashboard", "--no-browser", "--port", str(taken.getsockname()[1])]
        run = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True)
    assert run.returncode == 1
    assert "it is in use" in run.stderr
    assert "Traceback" not in run.stderr
