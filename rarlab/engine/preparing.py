"""Compiling a job's code in two processes, which share it through the cache on disk.

This process compiles the evaluator, and the other the kernels that it calls.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rarlab.engine.job import Job
from rarlab.engine.lattice.expectations import compile_sums
from rarlab.engine.lattice.forward import step_forward
from rarlab.engine.lattice.tables import lay_out
from rarlab.engine.lattice.trimming import trim
from rarlab.engine.lattice.values import visitor_for
from rarlab.engine.simulation.loop import simulator_for
from rarlab.support import bundled, storage
from rarlab.support.threads import thread_count

_HELP = (
    f"import sys, {__name__} as module; "
    "module.compile_kernels(*module.pickle.load(sys.stdin.buffer))"
)


def prepare(job: Job, exactly: bool) -> None:
    """Share out the compiling, if there is enough of it to be worth a second process."""
    evaluator = step_forward if exactly else simulator_for(job)
    is_long = exactly or job.monitored or job.scenario.arms > 2
    has_room = thread_count() > 1 and not bundled.is_warming()
    if not (is_long and has_room and evaluator.awaits_cache and _is_built_in(job)):
        return
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with (
        suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-P", "-c", _HELP],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        ) as helper,
    ):
        try:
            assert helper.stdin
            with helper.stdin:
                pickle.dump(
                    (replace(job, real=job.real and job.real._replace(start=None)), exactly),
                    helper.stdin,
                )
            _ = evaluator.native, exactly and job.allocator
            helper.wait()
        finally:
            helper.kill()


def _is_built_in(job: Job) -> bool:
    """The other process runs none of a user's code, and is not sent a solved design's tables."""
    parts = filter(None, [job.trial.design, job.trial.test, job.trial.stopping])
    if not type(job.scenario).__module__.startswith("rarlab."):
        return False
    try:
        return not any(storage.contents_of(each).arrays for each in parts)
    except TypeError:
        return False


def compile_kernels(job: Job, exactly: bool) -> None:
    if exactly:
        _ = lay_out.native, trim.native, compile_sums(), visitor_for(job).native
    else:
        _ = job.allocator, (job.monitor if job.monitored else job.rejection.evidence.call)
