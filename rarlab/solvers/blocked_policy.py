"""A solved blocked design: the next block at every table where the trial can pause."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rarlab.engine.lattice import vectors
from rarlab.engine.lattice.layers import layer_size, slab, slab_start
from rarlab.kernels.arrays import Floats, Int32s, Int64s, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.kernel import batch_kernel
from rarlab.model.designs.blocked_rar import MERRELL
from rarlab.model.designs.contract import Design, checked_counts
from rarlab.model.designs.procedure import ChosenBlocks, Procedure, Refusals
from rarlab.model.designs.words import Words
from rarlab.model.responses.contract import Response
from rarlab.solvers.blocked_plan import SHIFT, BlockedProblem, failures, proxy_factor
from rarlab.support import checks
from rarlab.support.storage import Contents, saved


class _Arrival(NamedTuple):
    """The trials whose latest block ended with so many patients on each arm."""

    n_a: int
    n_b: int
    weights: Floats  # over (s_a, s_b)
    by_block: Floats  # the same, times that block's w


def _setting(name: str) -> Any:
    return property(lambda self: getattr(self._plan, name), doc="As given to `solve_blocked`.")


@saved
@dataclass(frozen=True, eq=False, repr=False)
class BlockedPolicy(Design):
    """What `solve_blocked` returns. Within a block the arms come in random order.

    It has the solver's arguments as attributes, and `value`, the expected utility under the prior.
    """

    _plan: BlockedProblem
    value: float
    _next: NDArray[np.int32]

    n, prior, rates = _setting("n"), _setting("prior"), _setting("rates")
    failure_cost, block_cost = _setting("failure_cost"), _setting("block_cost")
    min_block, block_step = _setting("min_block"), _setting("block_step")
    fractions = _setting("fractions")

    _words = Words(
        "Optimal blocked design",
        "chooses each block's size and split by dynamic programming",
        MERRELL,
        labels={
            "n": "patients",
            "prior": "Beta prior",
            "min_block": "smallest block",
            "fractions": "shares on A that a block may have",
        },
    )

    @cached_property
    def expectations(self) -> dict[str, float]:
        """Return the expected "V", "F" and "K" under the prior, from a forward pass."""
        on_a, on_b = (vectors.beta_binomial(self.n, arm) for arm in self.prior)
        excess, found = failures(self.n, self.rates), dict.fromkeys("VFK", 0.0)
        for n_a, n_b, weights, by_block in self._arrivals(lambda: None):
            chance = np.outer(on_a[n_a, : n_a + 1], on_b[n_b, : n_b + 1])
            factor = proxy_factor(np.c_[: n_a + 1], n_a, np.r_[: n_b + 1], n_b)
            found["V"] += float((by_block * chance * factor).sum()) / self.n
            found["K"] += float((weights * chance).sum())
            if n_a + n_b == self.n:
                found["F"] += float(((weights * chance).ravel() * excess[slab(self.n, n_a)]).sum())
        return found

    def next_block(self, successes: Sequence[int], patients: Sequence[int]) -> tuple[int, int]:
        """Return the patients for A and for B in the next block, given the counts so far."""
        successes, patients = checked_counts(successes, patients)
        return divmod(int(self._slab(patients)[successes[0], successes[1]]), SHIFT)

    def decisions(self, patients: Sequence[int]) -> pd.DataFrame:
        """Tabulate the next block, as (on A, on B), after so many patients on each arm.

        The index is the successes on A, and the columns are those on B.
        """
        blocks = self._slab(checked_counts(patients, patients)[1]).tolist()
        table = pd.DataFrame([[divmod(block, SHIFT) for block in row] for row in blocks])
        return table.rename_axis(index="successes_a", columns="successes_b")

    def _settings_for(self, response: Response, arms: int) -> dict[str, Any]:
        return asdict(self._plan)

    def __str__(self) -> str:
        return f"TrialMDP(n={self.n}, λ_F={self.failure_cost:g}, λ_K={self.block_cost:g})"

    def __repr__(self) -> str:
        first = "{} + {}".format(*self.next_block((0, 0), (0, 0)))
        return f"{self}: expected utility {self.value:.6f}, first block {first}"

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, BlockedPolicy) and self._plan == other._plan
        return same and np.array_equal(self._next, other._next)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._plan)

    def _slab(self, patients: Sequence[int]) -> NDArray[np.int32]:
        if len(patients) != 2:
            raise ValueError(f"{self} takes two arms, not {len(patients)}")
        total, pauses = sum(patients), self._plan.pauses
        if total >= self.n or self._plan.starts[total] < 0:
            near = [x for x in pauses if x < total][-1:] + [x for x in pauses if x > total][:1]
            ended = f" The trial ends at {self.n}." if total > pauses[-1] else ""
            raise ValueError(
                f"{self} cannot pause after {total} patients. The nearest "
                f"{'totals at which it can are' if near[1:] else 'total at which it can is'} "
                f"{' and '.join(map(str, near))}.{ended}"
            )
        layer = self._next[self._plan.starts[total] :]
        return layer[slab(total, patients[0])].reshape(patients[0] + 1, -1)

    def _arrivals(self, waiting: Callable[[], None]) -> Iterator[_Arrival]:
        ways = vectors.coefficients(self.n)

        def spread(done: int, more: int) -> Floats:
            """Return P(successes among the first `done` | those among all), as [after, before]."""
            gained = np.c_[: done + more + 1] - np.r_[: done + 1]
            paths = np.where(gained >= 0, ways[more, gained], 0) * ways[done, : done + 1]
            return paths / ways[done + more, : done + more + 1, None]

        ahead: dict[int, dict[int, Floats]] = {0: {0: np.ones((2, 1, 1))}}
        for total in [*self._plan.pauses, self.n]:
            for n_a, (weights, by_block) in sorted(ahead.pop(total, {}).items()):
                waiting()
                if total:
                    yield _Arrival(n_a, total - n_a, weights, by_block)
                if total == self.n:
                    continue
                blocks = self._slab((n_a, total - n_a))
                for block in np.unique(blocks[weights > 0]).tolist():
                    a, b = divmod(block, SHIFT)
                    moved = (
                        spread(n_a, a) @ (weights * (blocks == block)) @ spread(total - n_a, b).T
                    )
                    layer = ahead.setdefault(total + a + b, {})
                    both = np.array([moved, moved * (a * b / (a + b))])
                    layer[n_a + a] = layer.get(n_a + a, 0) + both

    def _final_weights(self, waiting: Callable[[], None]) -> list[Floats]:
        slabs = [np.zeros((n_a + 1, self.n - n_a + 1)) for n_a in range(self.n + 1)]
        for n_a, n_b, weights, _ in self._arrivals(waiting):
            if n_a + n_b == self.n:
                slabs[n_a] = weights
        return slabs

    def _expected_blocks(self, rates: Floats) -> Floats:
        on_a, on_b = (np.array([vectors.binomial(self.n, x) for x in arm]) for arm in rates.T)
        blocks = np.zeros(len(rates))
        for n_a, n_b, weights, _ in self._arrivals(lambda: None):
            blocks += np.einsum(
                "ra,ab,rb->r", on_a[:, n_a, : n_a + 1], weights, on_b[:, n_b, : n_b + 1]
            )
        return blocks

    def procedure(self, response: str, arms: int) -> Procedure:
        return Procedure(
            _fill_block.given(starts=self._plan.starts, blocks=self._next),
            blocks=ChosenBlocks(self._final_weights, self._expected_blocks),
            stratified=True,
            solved_for=self.n,
            refuses=Refusals(
                late_responses="it chooses each block from all the earlier responses",
                update_every="it has blocks of its own",
                looks="a look would cut a block whose size it chose",
            ),
        )

    def _contents(self) -> Contents:
        settings = asdict(self._plan) | {"value": self.value}
        return Contents("BlockedPolicy", settings, {"blocks": self._next})

    @classmethod
    def _from_contents(cls, contents: Contents) -> Self:
        settings = dict(contents.settings)
        value = checks.number("value", settings.pop("value"))
        plan = BlockedProblem(**settings)
        blocks = contents.arrays["blocks"].unpack("<i4", sum(map(layer_size, plan.pauses)))
        for total in plan.pauses:
            sizes = np.array([end - total for end in [*plan.pauses, plan.n] if end > total])
            on_a = plan.splits[:, sizes]
            allowed = (on_a * SHIFT + sizes - on_a)[on_a >= 0]
            if not np.isin(blocks[plan.starts[total] :][: layer_size(total)], allowed).all():
                raise ValueError("it holds a block that its settings do not allow")
        return cls(plan, value, blocks)


@batch_kernel
def _fill_block(batch: Batch, out: Matrix, starts: Int64s, blocks: Int32s) -> None:
    for lane in range(batch.width):
        n_a, n_b = int(batch.allocated[0, lane]), int(batch.allocated[1, lane])
        if batch.memory[0, lane] + batch.memory[1, lane] == n_a + n_b:
            table = int(batch.total[0, lane]) * (n_b + 1) + int(batch.total[1, lane])
            block = blocks[starts[n_a + n_b] + slab_start(n_a + n_b, n_a) + table]
            batch.memory[0, lane] += block // SHIFT
            batch.memory[1, lane] += block % SHIFT
        left_a, left_b = batch.memory[0, lane] - n_a, batch.memory[1, lane] - n_b
        out[0, lane] = left_a / (left_a + left_b)
