"""What a user waits for: the first call, and the planning page's longer work."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import rarlab as rl
from dashboards.pages.plan import PlanPage
from rarlab import reports
from rarlab.support.bundled import sharing_runs
from tests.benchmarks.timing import seconds, unit

_TIMED = """
import time, rarlab as rl
start = time.perf_counter()
rl.{}
print(time.perf_counter() - start)
"""
_TWO = "(rl.YiWang(), rl.Binary(0.6, 0.4), n=100, progress=False)"
_THREE = (
    "simulate(rl.Trial(rl.Thompson(), 200, looks=4, stopping=rl.Posterior()), "
    "rl.Binary(0.3, 0.4, 0.3), reps=1000, progress=False)"
)


def first_call(call, processes=1):
    """Time the call in the last of so many processes, which begin with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, environment = (
            [sys.executable, "-c", _TIMED.format(call)],
            {"NUMBA_CACHE_DIR": cache},
        )
        runs = [
            subprocess.check_output(command, env=os.environ | environment) for _ in range(processes)
        ]
    return float(runs[-1]) / unit()


def mortality(work):
    page = PlanPage(**PlanPage.presets["Three-arm mortality"])
    plan, options = (
        rl.Plan(**page.plan_settings()),
        {"reps": page.reps, "seed": 1, "progress": False},
    )
    plan.compare(**options | {"reps": 200})  # compiles
    if not work.startswith("report"):
        return seconds(partial(getattr(plan, work), **options)) / unit()
    with tempfile.TemporaryDirectory() as folder, sharing_runs():
        if work == "report after the page":
            plan.compare(**options)
            plan.sample_sizes(**options)
        return seconds(partial(reports.run, "plan_trial", page.report(), folder, progress=False))


FIGURES = [
    ("first call: exact", partial(first_call, f"exact{_TWO}"), 15, "U"),
    ("first call: simulate", partial(first_call, f"simulate{_TWO}"), 15, "U"),
    ("first call: three arms with Thompson and Posterior", partial(first_call, _THREE), 40, "U"),
    ("first call: that in a later process", partial(first_call, _THREE, 2), 2, "U"),
    ("mortality: the refined comparison", partial(mortality, "compare"), 24, "U"),
    ("mortality: its sample size", partial(mortality, "sample_sizes"), 45, "U"),
    ("mortality: its report after both", partial(mortality, "report after the page"), 30, "s"),
    ("mortality: its report", partial(mortality, "report"), 30, "s"),
]
