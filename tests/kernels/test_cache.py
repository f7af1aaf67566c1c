"""The compile cache must never give other code than a fresh compilation, nor end the process."""

import os
import subprocess
import sys
import textwrap

import pytest

HEAD = """
import enum, math, numba, numpy as np
from typing import NamedTuple
from numba.core import event
from numba.extending import overload, overload_method, register_jitable
from rarlab.extend import inlined, kernel, separate
from rarlab.kernels.batch import new_batch

def show(label, made):
    with event.install_recorder("numba:compile") as compiles:
        value = made(new_batch(2, 1))[0, 0]
    print(label, round(value, 9), not compiles.buffer)
"""

# Each must give VALUE, which is edited between two processes.
DESCRIBED = {
    "submodule": """
        import own.settings
        made = kernel(lambda a, b: own.settings.LEAN)
    """,
    "enum": """
        class Lean(enum.Enum):
            USUAL = VALUE
        made = kernel(lambda a, b: Lean.USUAL.value)
    """,
    "member": """
        member = enum.IntEnum("Tenths", {"USUAL": round(10 * VALUE)}).USUAL
        made = kernel(lambda a, b: member.value / 10)
    """,
    "fields": """
        names = ["used", "other"] if VALUE < 0.5 else ["other", "used"]
        pair = NamedTuple("Pair", [(name, float) for name in names])(0.2, 0.8)
        made = kernel(lambda a, b: pair.used)
    """,
    "keywords": """
        first = inlined((lambda x, y: x) if VALUE < 0.5 else (lambda y, x: y))
        made = kernel(lambda a, b: first(x=0.2, y=0.8))
    """,
    "separate": """
        @separate()
        def helper(x: float) -> float:
            return x + VALUE
        made = kernel(lambda a, b: helper(0))
    """,
    "factory": """
        def factory(lean):
            @separate()
            def helper(x: float) -> float:
                return x + lean
            return helper
        used, other = factory(VALUE), factory(1 - VALUE)
        def both(a, b):
            return used(a.total) + 0 * other(a.total)
        made = kernel(both)
    """,
}
UNDESCRIBED = {
    "vectorize": """
        shifted = numba.vectorize(lambda x: x + VALUE)
        made = kernel(lambda a, b: shifted(a.total))
    """,
    "options": """
        kind = numba.int64 if VALUE < 0.5 else numba.float64
        cut = numba.njit(kind(numba.float64))(lambda x: x)
        made = kernel(lambda a, b: 0.2 + cut(0.6))
    """,
    "argument": """
        import own.settings as settings
        read = inlined(lambda module: module.LEAN)
        made = kernel(lambda a, b: read(settings))
    """,
    "overload": """
        def stub(): pass
        overload(stub)(lambda: lambda: VALUE)
        made = kernel(lambda a, b: stub())
    """,
    "method": """
        overload_method(numba.types.Float, "leaning")(lambda x: lambda x: VALUE)
        made = kernel(lambda a, b: a.total.leaning())
    """,
}


def run(folder, program):
    (folder / "program.py").write_text(HEAD + textwrap.dedent(program))
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    settings["PYTHONPATH"] = os.pathsep.join(sys.path)
    command = [sys.executable, str(folder / "program.py")]
    printed = subprocess.check_output(command, text=True, env=os.environ | settings)
    return {label: rest for label, *rest in map(str.split, printed.splitlines())}


@pytest.mark.slow
def test_every_process_gets_the_code_that_is_written(tmp_path):
    cases = DESCRIBED | UNDESCRIBED
    program = "".join(f"{textwrap.dedent(x)}show({name!r}, made)\n" for name, x in cases.items())
    (tmp_path / "own").mkdir()
    for value, is_repeat in [(0.2, False), (0.8, False), (0.2, True)]:
        (tmp_path / "own" / "settings.py").write_text(f"LEAN = {value}")
        found = run(tmp_path, f"VALUE = {value}\n{program}")
        assert found == {x: [str(value), str(is_repeat and x in DESCRIBED)] for x in cases}


@pytest.mark.parametrize("decorator", ["inlined", "separate()"])
def test_a_helper_reads_its_constants_anew_for_each_kernel(tmp_path, decorator):
    program = f"""
        @{decorator}
        def helper(x: float) -> float:
            return x + LEAN
        for LEAN in (0.2, 0.8):
            show(LEAN, kernel(lambda a, b: helper(a.total)))
    """
    assert run(tmp_path, program) == {"0.2": ["0.2", "False"], "0.8": ["0.8", "False"]}


def test_python_can_call_what_a_kernel_compiled_first(tmp_path):
    program = """
        shifted = numba.vectorize(lambda x: x + 0.25)
        show("kernel", kernel(lambda a, b: shifted(a.total)))
        print("python", *shifted(np.array([1.0, 2.0])))
    """
    assert run(tmp_path, program) == {"kernel": ["0.25", "False"], "python": ["1.25", "2.25"]}


def test_a_file_that_another_process_has_just_written_is_loaded_safely(tmp_path):
    """The kernel calls one of rarlab's helpers by a symbol, which must be known first."""
    program = """
        from rarlab.extend import batch_kernel
        from rarlab.model.designs.procedure import exclude_dropped
        @batch_kernel
        def made(batch, out):
            out[0, 0] = 0.25
            exclude_dropped(batch, out)
        if made.code.awaits_cache and not os.environ.get("IS_OTHER"):
            other = os.environ | {"IS_OTHER": "1"}
            subprocess.run([sys.executable, __file__], env=other, check=True)
        show(os.environ.get("IS_OTHER", "0"), made)
    """
    found = run(tmp_path, "import os, subprocess, sys" + textwrap.dedent(program))
    assert found == {"1": ["0.25", "False"], "0": ["0.25", "True"]}
