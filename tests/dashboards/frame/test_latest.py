import queue
import threading

from dashboards.frame.latest import Latest
from dashboards.frame.recipe import Call, Recipe


def worker():
    mail, shown = queue.Queue(), []
    return (
        Latest(mail.put, lambda recipe, values, last: shown.append((values, last)), shown.append),
        mail,
        shown,
    )


def test_superseded_work_is_cancelled():
    work, mail, shown = worker()
    started = threading.Event()

    def endless(progress):
        started.set()
        for _ in range(10**9):
            progress(0)

    work.start([Recipe({"x": Call(endless)})])
    started.wait(10)
    work.start([Recipe({"x": 1}), Recipe({"x": 2})])
    mail.get(timeout=10)()
    mail.get(timeout=10)()
    assert shown == [({"x": 1}, False), ({"x": 2}, True)]


def test_a_result_that_is_overtaken_on_its_way_is_dropped():
    work, mail, shown = worker()
    work.start([Recipe({"x": 1})])
    stale = mail.get(timeout=10)
    work.start([Recipe({"x": 2})])
    mail.get(timeout=10)()
    stale()
    assert shown == [({"x": 2}, True)]


def test_an_error_reaches_the_page():
    def refuse():
        raise ValueError("n is too small")

    work, mail, shown = worker()
    work.start([Recipe({"x": Call(refuse)})])
    mail.get(timeout=10)()
    assert shown == ["n is too small"]


def test_progress_is_of_the_whole_recipe():
    def halfway(progress):
        progress(0.5)

    seen = []
    Recipe({"x": Call(halfway), "y": 1, "z": Call(halfway)}).compute({}, progress=seen.append)
    assert seen == [0.25, 0.75]
