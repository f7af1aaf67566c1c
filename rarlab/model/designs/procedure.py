"""What a design needs and can do. Evaluators see this declaration, and nothing else of a design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rarlab.kernels.arrays import Cube, Floats, Matrix
from rarlab.kernels.batch import Batch, batch_of, is_active
from rarlab.kernels.compiling import compiled, inlined, separate
from rarlab.kernels.kernel import Call, Kernel, apply
from rarlab.model.designs.user_code.probabilities import checked_call
from rarlab.model.responses.binary import BINARY
from rarlab.model.responses.contract import Response
from rarlab.model.responses.exponential import EXPONENTIAL
from rarlab.model.responses.normal import NORMAL
from rarlab.model.responses.scenario import Scenario, with_means

ANY_RESPONSE = (BINARY, NORMAL, EXPONENTIAL)  # it stands for every further kind too
Limit = tuple[Floats | float, Floats | float]  # the columns `share_a` and `variance` of `limit`
LimitOfMany = tuple[Floats | float, Floats | float]  # the shares, at [row, arm], and `variance`


class Memory(NamedTuple):
    """A design's hidden state, which is one number for each arm.

    Parameters
    ----------
    starts : tuple of tuple of float
        The states that a trial may start in, all equally likely. By default it starts with zeros.
    draws : bool
        Whether allocation takes a random number, and changes the state by it.
    learn : Kernel, optional
        It changes the state after each continuous response.
    cases : int
        If all that matters is in which of so many equal parts of [0, 1) the random number falls, a
        log can be followed through every case.
    """

    starts: tuple[tuple[float, ...], ...] = ()
    draws: bool = False
    learn: Kernel | None = None
    cases: int = 0


class FixedBlocks(NamedTuple):
    """Blocks that end at totals which are known in advance.

    Parameters
    ----------
    ends : function
        From n to the totals below n at which a block ends.
    hold_probabilities : bool
        Whether the allocation probabilities stay as they were when the block began. If they do
        not, and the trial has strata, each stratum has blocks of its own.
    sizes : tuple of int
        The sizes that a block may have, each as likely as the others, if they are all there is.
    """

    ends: Callable[[int], Sequence[int]]
    hold_probabilities: bool = False
    sizes: tuple[int, ...] = ()


class ChosenBlocks(NamedTuple):
    """Blocks that the kernel chooses. It keeps in memory each arm's size at the block's end."""

    # For exact evaluation: the weights of the final tables, at [n_A][s_A, s_B], given a function
    # to call now and then. And the expected number of blocks for each row of rates.
    final_weights: Callable[[Callable[[], None]], list[Floats]]
    expected_number: Callable[[Floats], Floats]


class Refusals(NamedTuple):
    """Why a design cannot run with each of these. An empty reason means that it can.

    Parameters
    ----------
    late_responses : str
        For a delay, and for responses that are missing or pending.
    update_every, lower_is_better, looks : str
        For a Trial with updates in groups, with `better="lower"`, or with a stopping rule.
    """

    late_responses: str = ""
    update_every: str = ""
    lower_is_better: str = ""
    looks: str = ""


@dataclass(frozen=True)
class Procedure:
    """A design, ready to run. The defaults describe a coin for two binary arms.

    Parameters
    ----------
    allocate : Kernel
        It gives the next patient's probabilities. If its setting `n` is left unset, that is filled
        in with the trial's size.
    responses : tuple of str
        The kinds of response that the design takes, or `ANY_RESPONSE`.
    many_arms : bool
        Whether it takes more than two arms.
    arms : int, optional
        The one number of arms that its settings are for, such as the length of a ratio.
    burn_in : int
        The patients per arm who are allocated in random order before the kernel is asked.
    memory : Memory
        Any state that the counts do not determine, such as the balls in an urn.
    workspace : int
        The number of further fields in a batch's `cells`, where the kernel may keep its own work.
    effort : float
        The kernel's time over that of a simple coin. A high one makes `evaluate` simulate sooner.
    tables : function, optional
        From the trial's size to further settings of the kernel, such as a table that must reach
        so far.
    blocks : FixedBlocks, optional
        The blocks in which it allocates. `CMH` has a table for each.
    stratified : bool
        Whether its default test is `CMH`.
    solved_for : int, optional
        The one size of trial that it serves.
    fewest_patients : (int, str)
        The smallest trial that it can run, if that is more than the burn-in, and the reason.
    most_patients : float
        The largest trial that it can run.
    refuses : Refusals
        The ways of running a trial that it cannot serve, each with the reason.
    check : function, optional
        It is given the scenario, and raises `ValueError` for arms or means that do not suit.
    limit : function, optional
        From a scenario of two arms to the limiting share on A and its asymptotic variance, as
        `Design.limit` reports them.
    for_any_control : Kernel, optional
        It takes the place of `allocate` under `after_win="promote"`. Only a design that treats the
        control specially needs it.
    limit_of_many : function, optional
        As `limit`, for more than two arms. It gives every arm's share, at [row, arm].
    shares : tuple of float, optional
        Each arm's share, if the design keeps to a fixed ratio, as `after_drop="save"` needs.

    Examples
    --------
    >>> from rarlab.extend import ANY_RESPONSE, Arm, Procedure, kernel
    >>> @kernel
    ... def behind(a: Arm, b: Arm) -> float:
    ...     return 2 / 3 if a.allocated < b.allocated else 1 / 3
    >>> Procedure(behind, responses=ANY_RESPONSE).takes("normal")
    True
    """

    allocate: Kernel
    responses: tuple[str, ...] = (BINARY,)
    many_arms: bool = False
    arms: int | None = None
    burn_in: int = 0
    memory: Memory = field(default_factory=Memory)
    workspace: int = 0
    effort: float = 1
    tables: Callable[[int], dict[str, Floats]] | None = None
    blocks: FixedBlocks | ChosenBlocks | None = None
    stratified: bool = False
    solved_for: int | None = None
    fewest_patients: tuple[int, str] = (0, "")
    most_patients: float = math.inf
    refuses: Refusals = field(default_factory=Refusals)
    check: Callable[[Scenario], object] | None = None
    limit: Callable[[Scenario], Limit] | None = None
    for_any_control: Kernel | None = None
    limit_of_many: Callable[[Scenario], LimitOfMany] | None = None
    shares: tuple[float, ...] | None = None

    @property
    def needs_n(self) -> bool:
        return "n" in self.allocate.unset

    @property
    def chooses_blocks(self) -> bool:
        return isinstance(self.blocks, ChosenBlocks)

    @property
    def holds_probabilities(self) -> bool:
        return isinstance(self.blocks, FixedBlocks) and self.blocks.hold_probabilities

    @property
    def ignores_responses(self) -> bool:
        return isinstance(self.blocks, FixedBlocks) and not self.blocks.hold_probabilities

    @property
    def has_hidden_state(self) -> bool:
        """Tell whether the next allocation depends on more than the counts and the start."""
        changes = self.memory.draws or self.memory.learn is not None
        return changes or self.holds_probabilities or self.chooses_blocks

    def takes(self, response: str) -> bool:
        """Tell whether the design can run with this kind of `response`."""
        return self.responses is ANY_RESPONSE or response in self.responses

    def starts(self, arms: int) -> Floats:
        """Return the hidden states that so many `arms` may start in, at [start, arm]."""
        return np.array(self.memory.starts or [[0] * arms], float)

    def smallest_n(self, arms: int) -> int:
        """Return the fewest patients that a trial with so many `arms` can have."""
        return max(self.burn_in * arms, self.fewest_patients[0])

    def allocator(self, n: int) -> "Allocator":
        """Pack the kernels and their settings for compiled code, for a trial of `n` patients."""
        settings = ({"n": n} if self.needs_n else {}) | (self.tables(n) if self.tables else {})
        allocate = checked_call(self.allocate.given(**settings) if settings else self.allocate)
        learn, draws = self.memory.learn, self.memory.draws
        return Allocator(
            allocate, self.burn_in, draws, bool(learn), learn.call if learn else allocate
        )

    def mirrored(self, response: Response) -> "Procedure":
        """Return the procedure that prefers low responses as this one prefers high ones.

        `response` is the kind of response, which says how one is mirrored.
        """
        blocks, top = self.blocks, response.mirrored_from

        def in_mirror(limit: Callable[[Scenario], Limit]) -> Callable[[Scenario], Limit]:
            return lambda truth: limit(with_means(truth, top - truth.means))

        if isinstance(blocks, ChosenBlocks):
            weights, number = blocks
            blocks = ChosenBlocks(
                lambda waiting: [each[::-1, ::-1] for each in weights(waiting)],
                lambda rates: number(1 - rates),
            )
        return replace(
            self,
            allocate=self.allocate.mirrored(top),
            for_any_control=self.for_any_control and self.for_any_control.mirrored(top),
            blocks=blocks,
            limit=self.limit and in_mirror(self.limit),
            limit_of_many=self.limit_of_many and in_mirror(self.limit_of_many),
        )


class Allocator(NamedTuple):
    """A procedure, as compiled code takes it."""

    allocate: Call
    burn_in: int
    draws: bool
    learns: bool
    learn: Call
    within: int = 0  # the strata that each have a copy of the design
    holds: bool = False  # whether they hold their probabilities from one update to the next


def probabilities_of(allocator: Allocator, batch: Batch) -> Floats:
    """Return the next patient's probabilities, at [arm, lane]."""
    out = np.empty(batch.total.shape)
    _next_once.unchecked(allocator.allocate, allocator.burn_in, batch.cells, batch.width, out)
    out[-1] = np.maximum(1 - out[:-1].sum(axis=0), 0) * (batch.decided_at[-1] == 0)
    return out


@inlined
def next_probabilities(allocate: Call, burn_in: int, cells: Cube, width: int, out: Matrix) -> None:
    """Write each lane's probabilities to `out`. All lanes must be equally far into the trial."""
    allocated, places = batch_of(cells, width).allocated, 0.0
    for arm in range(len(allocated)):
        places += max(burn_in - allocated[arm, 0], 0.0)
    if places == 0:
        apply(allocate, cells, width, out)
        return
    for arm in range(len(allocated) - 1):
        for lane in range(width):
            out[arm, lane] = max(burn_in - allocated[arm, lane], 0.0) / places


@separate()
def exclude_dropped(batch: Batch, chances: Matrix) -> None:
    """Share the probability of dropped arms among the others, in proportion."""
    control = batch.arms - 1
    if _any_dropped(batch):
        for lane in range(batch.width):
            rest, kept, active = 1.0, 0.0, 0
            for arm in range(batch.arms):
                chance = max(rest, 0.0) if arm == control else chances[arm, lane]
                rest, active = rest - chance, active + is_active(batch, arm, lane)
                kept += chance * is_active(batch, arm, lane)
            if active < batch.arms:
                for arm in range(control):
                    chance = chances[arm, lane] / kept if kept > 1e-12 else 1 / active
                    chances[arm, lane] = chance * is_active(batch, arm, lane)


@inlined
def _any_dropped(batch: Batch) -> bool:
    count = 0
    for arm in range(batch.arms):
        for lane in range(batch.width):
            count += batch.decided_at[arm, lane] != 0
    return count > 0


@compiled()
def _next_once(allocate: Call, burn_in: int, cells: Cube, width: int, out: Matrix) -> None:
    next_probabilities(allocate, burn_in, cells, width, out)
    exclude_dropped(batch_of(cells, width), out)
