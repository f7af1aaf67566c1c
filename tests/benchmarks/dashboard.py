"""The dashboard in a browser, which shares the machine with the server."""

import os
import statistics
import subprocess
import tempfile
import time
from functools import partial

from tests.browser import Tab, launch_browser, serve

# Milliseconds from the next key press until every figure that changes has been painted.
_WATCH = """() => {
    window.redrawn = new Promise((resolve, reject) => {
        let start, timer;
        setTimeout(() => reject(new Error("no figure was repainted in place")), 60000);
        const begin = () => start = performance.now();
        document.addEventListener("keydown", begin, {once: true, capture: true});
        for (const view of Bokeh.index.all_views()) {
            if (view.model.type != "Figure") continue;
            view.repainted.connect(() => {
                const elapsed = performance.now() - start;
                clearTimeout(timer);
                timer = setTimeout(() => resolve(elapsed), 100);
            });
        }
    });
}"""


def slider(query, name, reopen=False):
    """With `reopen`, every step is the first one from the address."""
    with serve(stdout=subprocess.DEVNULL) as address, launch_browser() as browser:
        tab, times = Tab(browser), []
        for _ in range(7):
            if reopen or not times:
                tab.open(f"{address}/?{query}")
                if name != "tick" and not tab.handle(name).count():
                    tab.unfold("As it really runs")
            time.sleep(0.7)
            tab.page.evaluate(_WATCH)
            with tab.changing():
                if name == "tick":
                    tab.page.get_by_role("checkbox", name="DBCD").press("Space")
                else:
                    tab.handle(name).press("ArrowRight")
                times.append(tab.page.evaluate("window.redrawn") / 1000)
        return statistics.median(times)


def first_plot(compiled):
    with tempfile.TemporaryDirectory() as cache, launch_browser() as browser:
        for _ in range(1 + compiled):
            tab, start = Tab(browser), time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            with serve(env=environment, stdout=subprocess.DEVNULL) as address:
                tab.page.goto(address)
                tab.page.locator("canvas").first.wait_for(state="attached")
                elapsed = time.perf_counter() - start
        return elapsed


_ESTIMATION = "page=optimal&problem=estimation"
FIGURES = [
    ("slider: plan a trial, a rate", partial(slider, "page=plan", "rate_a"), 0.25, "s"),
    ("slider: plan a trial, n", partial(slider, "page=plan", "n"), 0.25, "s"),
    ("slider: plan a trial, delay", partial(slider, "page=plan", "delay"), 0.5, "s"),
    (
        "slider: plan a trial, delay from 0",
        partial(slider, "page=plan", "delay", reopen=True),
        0.5,
        "s",
    ),
    ("slider: Yi–Wang, binary", partial(slider, "page=yi-wang", "gamma"), 0.1, "s"),
    (
        "slider: Yi–Wang, exponential",
        partial(slider, "page=yi-wang&response=exponential", "gamma"),
        0.5,
        "s",
    ),
    ("slider: urns and coins", partial(slider, "page=urns", "gamma"), 0.25, "s"),
    ("slider: continuous responses", partial(slider, "page=continuous", "sd"), 0.25, "s"),
    ("slider: optimal designs, ξ", partial(slider, "page=optimal&xi=0.9", "xi"), 0.25, "s"),
    ("slider: optimal designs, ξ₁", partial(slider, _ESTIMATION, "xi_1"), 1, "s"),
    (
        "slider: optimal designs, ξ₂",
        partial(slider, f"{_ESTIMATION}&error=regions", "xi_2"),
        1,
        "s",
    ),
    (
        "slider: optimal designs, power",
        partial(slider, "page=optimal&problem=testing&power=0.55", "power"),
        1,
        "s",
    ),
    ("slider: blocked trials, λF", partial(slider, "page=blocked", "failure_cost"), 0.25, "s"),
    ("slider: blocked trials, λK", partial(slider, "page=blocked", "block_cost"), 0.25, "s"),
    ("ticking a design: plan a trial", partial(slider, "page=plan", "tick"), 0.5, "s"),
    ("ticking a design: urns and coins", partial(slider, "page=urns", "tick"), 0.5, "s"),
    ("command to first plot, nothing compiled", partial(first_plot, False), 12, "s"),
    ("command to first plot, later", partial(first_plot, True), 4.5, "s"),
]
