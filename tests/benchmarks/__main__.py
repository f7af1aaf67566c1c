"""Print each speed figure beside its budget: `python -m tests.benchmarks [WORD]`.

WORD keeps only the figures whose names contain it, or one of several. Run it on an otherwise idle
machine.
"""

import os
import platform
import sys

from tests.benchmarks import crowd, dashboard, engine, outcomes, real_trials, solvers, waiting
from tests.benchmarks.timing import unit


def main(*words):
    print(f"{platform.machine()}, {os.cpu_count()} cores; U = {unit():.3f} s\n")
    print(f"{'Work':62}{'Measured':>12}{'Budget':>12}")
    missed = 0
    for name, measure, budget, units in (
        *engine.FIGURES,
        *outcomes.FIGURES,
        *real_trials.FIGURES,
        *solvers.FIGURES,
        *waiting.FIGURES,
        *dashboard.FIGURES,
        *crowd.FIGURES,
    ):
        if not words or any(word.lower() in name.lower() for word in words):
            value = float(measure())
            over = value < budget if units == "×" else value > budget
            missed += over
            print(
                f"{name:62}{value:9.2f} {units:2}{budget:9g} {units:2}{'  MISSED' * over}",
                flush=True,
            )
    return 1 if missed else 0


sys.exit(main(*sys.argv[1:]))
