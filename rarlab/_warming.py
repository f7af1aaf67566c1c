"""Filling the compile cache in the background, for the dashboard and for JupyterLab."""

import os
import sys
import threading
from contextlib import suppress

import psutil

import rarlab as rl
from rarlab.engine.job import Job
from rarlab.engine.preparing import compile_kernels
from rarlab.engine.simulation.loop import simulator_for
from rarlab.support import bundled

_OF_FIRST_PAGE = (rl.ERADE(), rl.Fisher()), (rl.YiWang(), rl.Wald())


def warm(parent: int, first_page: bool) -> None:
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    two_arms = Job(rl.Trial(rl.YiWang(), 10), rl.Binary(0.6, 0.4))
    monitored = rl.Trial(rl.Thompson(), 12, looks=2, stopping=rl.Posterior())
    last = Job(monitored, rl.Binary(0.6, 0.5, 0.4))
    if not simulator_for(last).awaits_cache:
        return
    if first_page:  # meanwhile the server compiles the solver and the forward step
        compile_kernels(two_arms, exactly=True)
        for design, test in _OF_FIRST_PAGE:
            compile_kernels(Job(rl.Trial(design, 10, test=test), two_arms.scenario), exactly=False)
    with suppress(psutil.Error):  # the rest must not slow a slider
        psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))
    os.environ["RARLAB_PROGRESS"] = "0"
    pages = list(bundled.dashboard().PAGES.values())
    for page in pages[first_page:]:
        for recipe in page().recipes():
            recipe.compute({})
    rl.simulate(last.trial, last.scenario, reps=100)


def _end_with(parent: int) -> None:
    with suppress(psutil.Error):
        while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
            threading.Event().wait(0.5)
    os._exit(0)


if __name__ == "__main__":
    warm(int(sys.argv[1]), sys.argv[2] == "1")
