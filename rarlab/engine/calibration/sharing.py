"""Simulated type I errors that the dashboard shares with the reports that it starts.

They are most of the work of calibrating a stopping rule, and each is one number. The file lasts
only as long as the server, so no other version of rarlab reads it.
"""

import hashlib
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from rarlab.engine.job import Job
from rarlab.kernels.arrays import Floats
from rarlab.model.responses.scenario import with_means
from rarlab.model.saving import saved_settings
from rarlab.support import storage
from rarlab.support.bundled import SHARED_RUNS

_FEWEST_TRIALS = 1000  # a first estimate is as quick to make again
_OF_NO_EFFECT = "arms", "response", "size", "held_to", "nulls"


def shared(run: Callable[[Job, int, int], Floats], job: Job, reps: int, seed: int) -> Floats:
    """Return what `run` gives for each row, and run only those that are not in the file."""
    path = os.environ.get(SHARED_RUNS)
    if not (path and reps >= _FEWEST_TRIALS and (keys := _keys(job, reps, seed))):
        return run(job, reps, seed)
    found = np.full(len(keys), np.nan)
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as file:
        for at, key in enumerate(keys):
            for (size,) in file.execute("SELECT size FROM errors WHERE key = ?", [key]):
                found[at] = size
    if (new := np.isnan(found)).any():
        rest = replace(job, scenario=with_means(job.scenario, job.scenario.means[new]))
        found[new] = run(rest, reps, seed)
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as file, file:
            file.execute("PRAGMA synchronous = OFF")
            file.execute("CREATE TABLE IF NOT EXISTS errors (key BLOB PRIMARY KEY, size REAL)")
            file.executemany("REPLACE INTO errors VALUES (?, ?)", zip(keys, found, strict=True))
    return found


def _keys(job: Job, reps: int, seed: int) -> list[bytes]:
    """There are none for a user's code or a solved design, which settings do not describe."""
    try:
        design, protocol = storage.contents_of(job.trial.design), saved_settings(job.trial)
    except TypeError:
        return []
    settings = {name: value for name, value in protocol.items() if name not in _OF_NO_EFFECT}
    scenario = job.scenario
    kind = scenario.response, scenario._identity
    conditions = design, settings, kind, scenario.stresses, job.overrule, reps, seed
    rows = zip(scenario.means.tolist(), scenario.sds.tolist(), strict=True)
    return [
        hashlib.sha256(repr((conditions, x)).encode()).digest() for x in rows if not design.arrays
    ]
