"""Two published trials, rebuilt from their counts and times. The order of patients is made up."""

import numpy as np
import pandas as pd

import rarlab as rl

# Medical Research Council (1948): the radiological state at six months.
LEVELS = ["Death", "Much worse", "Worse", "No change", "Better", "Much better"]
_COUNTS = {"Streptomycin": [4, 6, 5, 2, 10, 28], "Control": [14, 6, 12, 3, 13, 4]}
# Freireich and others (1963): weeks of remission, with + for a censored time.
_WEEKS = {
    "6-MP": "6 6 6 6+ 7 9+ 10 10+ 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+",
    "Control": "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23",
}


def streptomycin():
    rows = [(arm, x) for arm, counts in _COUNTS.items() for x in np.repeat(LEVELS, counts)]
    table = pd.DataFrame(rows, columns=["arm", "outcome"]).sample(frac=1, random_state=1)
    return rl.read_trial(table, levels=LEVELS)


def freireich():
    rows = [
        (arm, int(x.rstrip("+")), int("+" not in x))
        for arm, weeks in _WEEKS.items()
        for x in weeks.split()
    ]
    table = pd.DataFrame(rows, columns=["arm", "time", "event"]).sample(frac=1, random_state=1)
    return rl.read_trial(table, time="time", event="event", success=1)
