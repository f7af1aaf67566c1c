import importlib
import os
import subprocess
import sys

import llvmlite.binding
import numba
import numpy as np
import pytest
from scipy.special import ndtr

import rarlab as rl
from rarlab.kernels import compiling, vectormath


@compiling.inlined
def sin(x):
    return vectormath.sin_and_cos(x)[0]


@compiling.inlined
def two_plus_cos(x):
    """Near its zeros, the cosine's error is small only in absolute terms."""
    return 2 + vectormath.sin_and_cos(x)[1]


@pytest.mark.parametrize(
    ("ours", "truth", "points", "tolerance"),
    [
        (vectormath.exp, np.exp, np.linspace(-700, 700, 20_001), 1e-15),
        (
            vectormath.log,
            np.log,
            np.r_[np.geomspace(1e-300, 1e300, 9999), np.linspace(0.5, 2, 9999)],
            1e-15,
        ),
        (sin, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 20_001), 1e-15),
        (two_plus_cos, lambda x: 2 + np.cos(x), np.linspace(-np.pi / 2, np.pi / 2, 20_001), 5e-16),
        (vectormath.normal_cdf, ndtr, np.linspace(-30, 10, 20_001), 1e-13),
    ],
)
def test_vector_math(ours, truth, points, tolerance):
    found = numba.njit(lambda values: np.array([ours(x) for x in values]))(points)
    np.testing.assert_allclose(found, truth(points), rtol=tolerance)


EVERYTHING = """
import sys, warnings, rarlab as rl, rarlab.plots
from numba.core import event
from rarlab.planning.registry import DESIGNS
warnings.simplefilter("ignore")
value, calls = float(sys.argv[1]), []
truths = [kind(*means) for kind in (rl.Binary, rl.Normal) for means in ([.6, .4], [.6, .5, .4])]
designs = [rl.make_design(key, 12) for key in DESIGNS] if sys.argv[2:] else []
designs += rl.YiWang(value), rl.Thompson(value), rl.Thompson(value, control_share="sqrt")
tests = rl.Score(), rl.Wald(), rl.ZTest(sd=1), rl.Fisher(), rl.Welch(), rl.CMH(), rl.Conditional()
margins = {"equivalence": 0.9, "equivalence_margin": value}
rules = [rl.Spending(), rl.Posterior(**margins), rl.Posterior(versus="control", **margins)]
settings = [{"test": each} for each in tests] + [{"stopping": x, "looks": 2} for x in rules]
trials = [rl.Trial(each, 12) for each in designs]
trials += [rl.Trial(rl.CompleteRandomization(), 12, **each) for each in settings]
with event.install_recorder("numba:compile") as compiles:
    for trial in trials if sys.argv[2:] else [trials[0], trials[1], trials[-2]]:
        for truth in truths if sys.argv[2:] else truths[:2]:
            for call in rl.exact, rl.simulate:
                try:
                    calls.append(call(trial, truth, progress=False))
                except ValueError:
                    pass
print(len(compiles.buffer), len(calls) > 7, {"panel", "holoviews", "papermill"} & set(sys.modules))
"""


@pytest.mark.parametrize("more", [[], pytest.param(["all"], marks=pytest.mark.slow)])
def test_a_second_process_compiles_nothing_and_loads_no_display_library(more):
    for value in ("0.2", "0.3"):
        environment = os.environ | {"PYTHONHASHSEED": value[-1]}
        command = [sys.executable, "-c", EVERYTHING, value, *more]
        printed = subprocess.check_output(command, text=True, env=environment)
    assert printed.strip() == "0 True set()"


@pytest.mark.slow
def test_a_call_that_must_compile_says_so_once(tmp_path):
    program = "import rarlab as rl; rl.exact(rl.YiWang(), rl.Binary(0.6, 0.4), n=10)"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True, "text": True}
    runs = [
        subprocess.run([sys.executable, "-c", program], capture_output=True, **options)
        for _ in "12"
    ]
    assert [each.stderr.count("compiling") for each in runs] == [1, 0]


def test_kernels_work_with_no_cache_folder(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    kernel = compiling.Compiled(successor, "uncached")
    assert not kernel.awaits_cache
    assert kernel(1) == 2


def is_loaded():
    kernel = compiling.Compiled(successor, "successor")
    awaited = kernel.awaits_cache
    assert kernel(1) == 2
    assert awaited != bool(kernel.native.stats.cache_hits)
    return not awaited


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:300] + bytes(2000) + x[2300:]]
)
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [is_loaded(), is_loaded()] == [False, True]
    (path,) = tmp_path.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


# An LLVM that is older than this machine's processor calls that "generic" too.
OTHER_PROCESSOR = "" if llvmlite.binding.get_host_cpu_name() == "generic" else "generic"


@pytest.mark.parametrize(
    "other",
    [
        (numba, "__version__", "0.1"),
        (numba.core.codegen.JITCPUCodegen, "_get_host_cpu_name", lambda self: OTHER_PROCESSOR),
        (numba.config, "BOUNDSCHECK", 1),
    ],
)
def test_another_processor_or_compiler_has_its_own_code(tmp_path, monkeypatch, other):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not is_loaded()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(*other)
        assert [is_loaded(), is_loaded()] == [False, True]
    assert is_loaded()


KERNEL = """
from rarlab.kernels.compiling import compiled
import helper

@compiled()
def total(x: int) -> int:
    return helper.shifted(x)
"""
HELPER = """
from constants import STEP
from rarlab.kernels.compiling import inlined

@inlined
def shifted(x: int) -> int:
    return x + STEP
"""


def test_an_edit_compiles_again_just_if_the_kernel_uses_it(tmp_path, monkeypatch):
    def run(**sources):
        for name, text in sources.items():
            (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        try:
            total = importlib.import_module("own_kernel").total
            return total(1), bool(total.native.stats.cache_hits)
        finally:
            for name in ("own_kernel", "helper", "constants"):
                sys.modules.pop(name, None)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert run(own_kernel=KERNEL, helper=HELPER, constants="STEP = 1") == (2, False)
    assert run(helper=HELPER + "def unused(): pass", constants="STEP, OTHER = 1, 2") == (2, True)
    assert run(constants="STEP = 5") == (6, False)
    assert run(helper=HELPER.replace("x + STEP", "x - STEP")) == (-4, False)


def successor(x: int) -> int:
    return x + 1


def test_helpers_of_one_name_in_two_modules_stay_apart():
    designs = rl.Thompson(control_share="match"), rl.Thompson(control_share=0.5)
    found = [each.probabilities([1, 1, 1], [2, 2, 2])[-1] for each in designs * 2]
    assert found == pytest.approx([1 / 3, 0.5] * 2)
    assert [each.__name__ for each in compiling._SEPARATE].count("_share_out") == 2
