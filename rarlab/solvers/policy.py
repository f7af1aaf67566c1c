"""A solved design: the probability of A at every table that a trial of n patients passes."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rarlab.engine.lattice.layers import layer_start, slab, slab_start
from rarlab.engine.lattice.vectors import Prior
from rarlab.kernels.arrays import Int8s, Int32s, Int64s, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.kernel import batch_kernel
from rarlab.model.designs.contract import Design, require_next_patient
from rarlab.model.designs.procedure import Procedure
from rarlab.model.designs.words import Words
from rarlab.model.responses.contract import Response
from rarlab.solvers.recursion import checked_problem
from rarlab.support import checks
from rarlab.support.storage import Contents, saved
from rarlab.support.words import Reference

# Most tables have a choice of +1, 0 or −1. The few that are MIXED have one in between, as a whole
# number of STEPS, which rounds a probability by at most 1.2e-10.
MIXED, STEPS = 2, 2**31 - 1
_BAAS = Reference(
    "Baas, Braaksma and Boucherie",
    2024,
    "Constrained Markov decision processes for response-adaptive procedures in clinical "
    "trials with binary outcomes",
)
_LABELS = {
    "n": "patients",
    "p": "greatest probability of an arm",
    "prior": "Beta prior",
    "min_share": "least share of each arm",
}
FAMILIES = {
    "DP": Words("Dynamic programming", "maximizes the expected successes", _BAAS, labels=_LABELS),
    "CRDP": Words(
        "Constrained randomized dynamic programming",
        "maximizes the expected successes, with a floor on each arm",
        _BAAS,
        labels=_LABELS,
    ),
    "CMDP": Words(
        "Constrained Markov decision process",
        "maximizes the expected successes within its constraints",
        _BAAS,
        labels=_LABELS,
    ),
}


class Line(NamedTuple):
    """A row of `Policy.constraints`."""

    constraint: str
    sense: str
    limit: float
    achieved: float
    price: float


@saved
@dataclass(frozen=True, eq=False, repr=False)
class Policy(Design):
    """What `solve_dp`, `solve_crdp` and `solve_cmdp` return. It is a design for n patients.

    Attributes
    ----------
    n, p, prior, min_share
        The problem's settings. `min_share` is None except for CRDP.
    value : float
        The expected number of successes under the prior, without penalties.
    bound, gap : float
        No design that meets the constraints has a value above `bound`, and `gap` is
        (bound − value) / bound. Both are None for CRDP, which maximizes a penalized value.
    converged : bool
        False if the solver stopped before the gap was within its tolerance.
    """

    _kind: str
    n: int
    p: float
    prior: Prior
    value: float
    _choices: NDArray[np.int8]
    _mixed: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    min_share: float | None = None
    bound: float | None = None
    converged: bool = True
    _lines: tuple[Line, ...] = ()
    _search: Any = None  # what a later solve can start from; it is not saved
    _places: NDArray[np.int64] = field(init=False)

    def __post_init__(self) -> None:
        places = np.flatnonzero(self._choices == MIXED) if len(self._mixed) else np.empty(0)
        checks.store(self, _places=places.astype(np.int64))

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else (self.bound - self.value) / self.bound

    @property
    def constraints(self) -> pd.DataFrame:
        """Return each constraint's `limit`, what the policy `achieved`, and its `price`.

        The price is the expected successes gained per unit by which the limit is eased, at the
        margin. It is 0 for a limit that does not bind.
        """
        return pd.DataFrame(self._lines, columns=Line._fields)

    def decisions(self, patients: tuple[int, int]) -> pd.DataFrame:
        """Tabulate the next P(A) after so many patients on A and on B, at any successes.

        The index is the successes on A, and the columns are those on B.
        """
        if np.shape(patients) != (2,):
            raise ValueError(f"patients must be one count per arm, not {patients!r}")
        n_a, n_b = (checks.whole_number("patients", each, 0) for each in patients)
        require_next_patient(self, n_a + n_b)
        tables, start = slab(n_a + n_b, n_a), layer_start(n_a + n_b)
        choices = self._choices[start:][tables].astype(float)
        mixed = np.flatnonzero(choices == MIXED)
        choices[mixed] = (
            self._mixed[self._places.searchsorted(start + tables.start + mixed)] / STEPS
        )
        chances = 0.5 + (self.p - 0.5) * choices.reshape(n_a + 1, n_b + 1)
        return pd.DataFrame(chances).rename_axis(index="successes_a", columns="successes_b")

    def _own_words(self) -> Words:
        return FAMILIES[self._kind]

    def _settings_for(self, response: Response, arms: int) -> dict[str, Any]:
        limits = [f"{x.constraint} {x.sense} {x.limit:.6g}" for x in self._lines]
        settings = {name: getattr(self, name) for name in _LABELS}
        return settings | {"constraints": ", ".join(limits) or None}

    def __str__(self) -> str:
        return f"{self._kind}(n={self.n}, p={self.p:g})"

    def __repr__(self) -> str:
        text = f"{self}: {self.value:.4f} expected successes under the prior {self.prior}"
        if self._kind != "CMDP":
            return text
        early = "" if self.converged else " (the solver stopped early)"
        table = f"\n{self.constraints.to_string(index=False)}" if self._lines else ""
        return f"{text}, gap {self.gap:.1e}{early}{table}"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Policy)
            and self._contents().settings == other._contents().settings
            and np.array_equal(self._choices, other._choices)
            and np.array_equal(self._mixed, other._mixed)
        )

    def __hash__(self) -> int:
        return hash((self._kind, self.n, self.value))

    def procedure(self, response: str, arms: int) -> Procedure:
        table = {"choices": self._choices, "places": self._places, "mixed": self._mixed}
        return Procedure(_look_up.given(lean=self.p - 0.5, **table), solved_for=self.n)

    def _contents(self) -> Contents:
        names = "n", "p", "prior", "min_share", "value", "bound", "converged"
        settings = {"solver": self._kind} | {name: getattr(self, name) for name in names}
        settings["constraints"] = [  # JSON has no infinity
            line._asdict() | ({} if math.isfinite(line.price) else {"price": None})
            for line in self._lines
        ]
        return Contents("Policy", settings, {"choices": self._choices, "mixed": self._mixed})

    @classmethod
    def _from_contents(cls, contents: Contents) -> Self:
        stored, number = contents.settings, checks.number
        n, p, prior = checked_problem(stored["n"], stored["p"], stored["prior"])
        choices = contents.arrays["choices"].unpack("|i1", layer_start(n))
        mixed = contents.arrays["mixed"].unpack("<i4", np.count_nonzero(choices == MIXED))
        if choices.min() < -1 or choices.max() > MIXED or mixed.min(initial=0) < -STEPS:
            raise ValueError("it holds a probability outside [1 − p, p]")
        lines = (
            Line(
                str(line["constraint"]),
                checks.choice("sense", line["sense"], ("at most", "at least")),
                number("limit", line["limit"]),
                number("achieved", line["achieved"]),
                math.inf if line["price"] is None else number("price", line["price"]),
            )
            for line in stored["constraints"]
        )
        return cls(
            checks.choice("solver", stored["solver"], FAMILIES),
            *(n, p, prior, number("value", stored["value"]), choices, mixed),
            min_share=stored["min_share"] and number("min_share", stored["min_share"], 0, 0.5),
            bound=None if stored["bound"] is None else number("bound", stored["bound"], 1e-300),
            converged=stored["converged"] is True,
            _lines=tuple(lines),
        )


@batch_kernel
def _look_up(
    batch: Batch, out: Matrix, lean: float, choices: Int8s, places: Int64s, mixed: Int32s
) -> None:
    n_a = n_b = -1.0
    start = found = 0
    for lane in range(batch.width):
        if batch.observed[0, lane] != n_a or batch.observed[1, lane] != n_b:
            n_a, n_b = batch.observed[0, lane], batch.observed[1, lane]
            start = layer_start(int(n_a + n_b)) + slab_start(int(n_a + n_b), int(n_a))
        place = start + int(batch.total[0, lane] * (n_b + 1) + batch.total[1, lane])
        choice = float(choices[place])
        if choice == MIXED:
            # An exact pass meets them in order.
            found += 1
            if found >= len(places) or places[found] != place:
                found = int(np.searchsorted(places, place))
            choice = mixed[found] / STEPS
        out[0, lane] = 0.5 + lean * choice


def search_behind(policy: Policy) -> Any:
    """Return what a later solve can start from, if the policy still has it."""
    return policy._search
