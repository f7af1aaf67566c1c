"""Four browsers drag sliders on different pages for two minutes. One runs a long solve."""

import functools
import random
import statistics
import subprocess
import time

import psutil

from tests.browser import Tab, launch_browser, serve

DRAGGED = {"page=yi-wang": "gamma", "page=blocked": "failure_cost", "page=plan": "rate_a"}
LONG = "page=optimal&problem=estimation&error=regions&n=150&xi_2=1.1"


@functools.cache
def crowd(seconds=120):
    generator, waits = random.Random(1), []
    with serve(stdout=subprocess.DEVNULL) as address, launch_browser() as browser:
        server = next(x for x in psutil.Process().children() if "dashboard" in x.cmdline())
        tabs, solver = {query: Tab(browser) for query in DRAGGED}, Tab(browser)
        for query, tab in tabs.items():
            tab.open(f"{address}/?{query}")
        solver.page.goto(f"{address}/?{LONG}")
        end, peak = time.monotonic() + seconds, 0
        while time.monotonic() < end:
            solver.handle("xi_2").press("ArrowRight")
            for query, tab in tabs.items():
                key, start = generator.choice(["ArrowLeft", "ArrowRight"]), time.monotonic()
                before = tab.page.url
                for _ in range(3):
                    tab.handle(DRAGGED[query]).press(key)
                if len(waits) % 4 == 3:  # back toward the middle of the slider
                    tab.handle(DRAGGED[query]).press("ArrowRight" if "Left" in key else "ArrowLeft")
                tab.page.wait_for_timeout(50)
                tab.page.locator(".status.ready, .status.refining").wait_for()
                waits += [time.monotonic() - start] * (tab.page.url != before)
            peak = max(peak, server.memory_info().rss)

        solver.page.close()
        closed = time.monotonic()
        for tab in tabs.values():
            tab.settle()
        while server.cpu_percent(1) > 30 and time.monotonic() < closed + 120:
            pass
        idle = time.monotonic() - closed
        stale = 0
        for tab in tabs.values():
            shown = tab.headline()
            tab.open(tab.page.url)
            stale += (tab.headline() != shown) + len(tab.faults)
    return {
        "median": statistics.median(waits),
        "worst": max(waits),
        "memory": peak / 1e6,
        "stale": stale,
        "idle": idle,
    }


FIGURES = [
    ("crowd: median wait after a drag", lambda: crowd()["median"], 3, "s"),
    ("crowd: longest wait", lambda: crowd()["worst"], 10, "s"),
    ("crowd: the server's memory", lambda: crowd()["memory"], 2000, "MB"),
    ("crowd: stale or crossed results, and script errors", lambda: crowd()["stale"], 0, ""),
    ("crowd: from closing a solving tab to an idle server", lambda: crowd()["idle"], 15, "s"),
]
