"""The solvers, set-up included."""

import math
import tempfile
from functools import partial
from pathlib import Path

import rarlab as rl
from tests.benchmarks.engine import peak_megabytes
from tests.benchmarks.timing import in_units, median_seconds

FISHER, LIMITS = rl.Fisher(alpha=0.1), {75: (0.05, 0.6, 0.6, 1), 200: (0.07, 0.77, 0.753, 1.05)}


def crdp(n):
    return rl.solve_crdp(n, progress=False)


def testing(n):
    size, power, *_ = LIMITS[n]
    constraints = [rl.AverageSize(FISHER, size), rl.AveragePower(FISHER, power)]
    return rl.solve_cmdp(n, constraints, progress=False)


def estimation(n):
    size, _, power, xi = LIMITS[n]
    error = rl.MeanSquaredError(xi, crdp(n), (0, 0.25, 0.5, 0.75, 0.9, 1))
    constraints = [rl.AverageSize(FISHER, size), rl.AveragePower(FISHER, power), error]
    return rl.solve_cmdp(n, constraints, progress=False)


def robust(n):
    return rl.solve_cmdp(n, [rl.Robustness(0.999)], prior=((6, 4), (3, 7)), progress=False)


def blocked(n):
    return rl.solve_blocked(n, 4, 0.01, progress=False)


def growth_of_blocked():
    """The power of N in the time, from N=100 to N=200."""
    small, large = (median_seconds(partial(blocked, n), 2) for n in (100, 200))
    return math.log2(large / small)


def file_megabytes(solve):
    with tempfile.TemporaryDirectory() as folder:
        solve().save(Path(folder, "design"))
        return Path(folder, "design").stat().st_size / 1e6


FIGURES = [
    ("solve CRDP, n=200", in_units(partial(crdp, 200)), 1, "U"),
    ("solve CMDP-T, n=75", in_units(partial(testing, 75)), 2, "U"),
    ("solve CMDP-T, n=200", in_units(partial(testing, 200), runs=2), 18, "U"),
    ("solve CMDP-R, n=200", in_units(partial(robust, 200), runs=2), 10, "U"),
    ("solve CMDP-E2, n=75", in_units(partial(estimation, 75), runs=3), 12, "U"),
    ("solve CMDP-E2, n=200", in_units(partial(estimation, 200), runs=1), 120, "U"),
    ("memory: CMDP-E2, n=200", partial(peak_megabytes, partial(estimation, 200)), 2000, "MB"),
    ("file: CMDP-T, n=200", partial(file_megabytes, partial(testing, 200)), 25, "MB"),
    ("solve blocked, N=100", in_units(partial(blocked, 100)), 1, "U"),
    ("solve blocked, N=200", in_units(partial(blocked, 200), runs=2), 20, "U"),
    ("solve blocked, N=300", in_units(partial(blocked, 300), runs=1), math.inf, "U"),
    ("blocked: power of N in the time", growth_of_blocked, 6, ""),
    ("memory: blocked, N=200", partial(peak_megabytes, partial(blocked, 200)), 2000, "MB"),
    ("memory: blocked, N=300", partial(peak_megabytes, partial(blocked, 300)), 4000, "MB"),
]
