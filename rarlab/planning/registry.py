"""Every built-in design: how it is made, and how tables, pages and figures show it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from rarlab.model.designs.blocked_rar import BlockedRAR
from rarlab.model.designs.coins import DBCD, ERADE, SMLE
from rarlab.model.designs.contract import Design, words_of
from rarlab.model.designs.fixed import CompleteRandomization, PermutedBlocks
from rarlab.model.designs.gittins import Gittins
from rarlab.model.designs.mean_difference import MeanDifference
from rarlab.model.designs.reinforced_urn import ReinforcedUrn
from rarlab.model.designs.thompson import Thompson
from rarlab.model.designs.urns import DropTheLoser, PlayTheWinner, RandomizedPlayTheWinner
from rarlab.model.designs.words import Words
from rarlab.model.designs.yi_wang import YiWang
from rarlab.model.responses import contract
from rarlab.solvers.blocked import solve_blocked
from rarlab.solvers.blocked_policy import BlockedPolicy
from rarlab.solvers.cmdp import solve_cmdp
from rarlab.solvers.constraints import MeanSquaredError
from rarlab.solvers.dp import solve_crdp, solve_dp
from rarlab.solvers.policy import FAMILIES
from rarlab.support.progress import Progress


class Entry(NamedTuple):
    key: str  # in `make_design`
    make: Callable[..., Design]  # a class, or a solver that takes n
    words: Words
    short: str
    color: str  # from the palettes of Okabe and Ito and of Paul Tol, for color-blind readers
    abbreviations: tuple[tuple[str, str], ...] = ()  # in its short name, with their meanings
    slow: bool = False  # whether even a small comparison takes a while

    @property
    def full(self) -> str:
        return self.words.name

    @property
    def solved(self) -> bool:
        return not isinstance(self.make, type)

    @property
    def settings(self) -> list[str]:
        taken = dict(inspect.signature(self.make).parameters)
        if taken.pop("more", None):
            taken |= inspect.signature(solve_blocked).parameters
        return [name for name in taken if name not in ("n", "progress")]


def _cmdp_e1(n: int, xi: float = 1.2, p: float = 0.95, *, progress: Progress = True) -> Design:
    return solve_cmdp(n, [MeanSquaredError(xi, CompleteRandomization())], p, progress=progress)


def _trial_mdp(n: int, failure_cost: float = 3, block_cost: float = 0.01, **more: Any) -> Design:
    return solve_blocked(n, failure_cost, block_cost, **more)


_ENTRIES = [
    Entry(
        "complete-randomization",
        CompleteRandomization,
        CompleteRandomization._words,
        "Fair coin",
        "#666666",
    ),
    Entry("permuted-blocks", PermutedBlocks, PermutedBlocks._words, "Permuted blocks", "#000000"),
    Entry("thompson", Thompson, Thompson._words, "Thompson", "#117733"),
    Entry("gittins", Gittins, Gittins._words, "Gittins", "#CC3311"),
    Entry("yi-wang", YiWang, YiWang._words, "Yi–Wang", "#0072B2"),
    Entry(
        "dbcd",
        DBCD,
        DBCD._words,
        "DBCD",
        "#E69F00",
        (("DBCD", "Doubly adaptive biased coin design"),),
    ),
    Entry(
        "erade",
        ERADE,
        ERADE._words,
        "ERADE",
        "#CC79A7",
        (("ERADE", "Efficient randomized adaptive design: a coin that steers to a target share"),),
    ),
    Entry(
        "smle",
        SMLE,
        SMLE._words,
        "SMLE",
        "#56B4E9",
        (("SMLE", "Sequential maximum likelihood estimation of a target share"),),
    ),
    Entry("play-the-winner", PlayTheWinner, PlayTheWinner._words, "Play-the-winner", "#882255"),
    Entry(
        "randomized-play-the-winner",
        RandomizedPlayTheWinner,
        RandomizedPlayTheWinner._words,
        "Randomized PTW",
        "#009E73",
        (("PTW", "Play-the-winner"),),
    ),
    Entry(
        "drop-the-loser", DropTheLoser, DropTheLoser._words, "Drop-the-loser", "#332288", slow=True
    ),
    Entry("reinforced-urn", ReinforcedUrn, ReinforcedUrn._words, "Reinforced urn", "#AA4499"),
    Entry("mean-difference", MeanDifference, MeanDifference._words, "Mean difference", "#44AA99"),
    Entry(
        "blocked-rar",
        BlockedRAR,
        BlockedRAR._words,
        "Blocked RAR",
        "#56B4E9",
        (("RAR", "Response-adaptive randomization, by the square roots of the rates"),),
        slow=True,
    ),
    Entry(
        "trial-mdp",
        _trial_mdp,
        BlockedPolicy._words,
        "TrialMDP",
        "#D55E00",
        (("TrialMDP", "Blocks whose sizes and splits are solved for"),),
        slow=True,
    ),
    Entry(
        "dp",
        solve_dp,
        FAMILIES["DP"],
        "DP",
        "#EE6677",
        (("DP", "Dynamic programming: the most successes, with no constraint"),),
    ),
    Entry(
        "crdp",
        solve_crdp,
        FAMILIES["CRDP"],
        "CRDP",
        "#997700",
        (
            (
                "CRDP",
                "Constrained randomized dynamic programming: the most successes, "
                "with a floor per arm",
            ),
        ),
    ),
    Entry(
        "cmdp-e1",
        _cmdp_e1,
        FAMILIES["CMDP"],
        "CMDP-E1",
        "#004488",
        (
            ("CMDP-E1", "The most successes, with a limit on the mean squared error"),
            ("CMDP", "Constrained Markov decision process: the most successes within the limits"),
        ),
    ),
]
RESPONSES = contract.RESPONSES
DESIGNS = {entry.key: entry for entry in _ENTRIES}


def entry_of(design: Design) -> Entry:
    """Return a design's entry, or one that is made up for a design of the user's own."""
    words = words_of(design)
    own = Entry(words.name, Design, words, words.name, "#999933")
    return next((entry for entry in _ENTRIES if entry.words is words), own)


@functools.cache
def serving(response: contract.Response) -> list[str]:
    """Return the keys of the designs that need no solving, and take this kind of response."""

    def takes(entry: Entry) -> bool:
        design = entry.make(**({"target": "neyman"} if "target" in entry.settings else {}))
        return design.procedure(response, 2).takes(response)

    return [key for key, entry in DESIGNS.items() if not entry.solved and takes(entry)]


@functools.cache
def taking(setting: str) -> list[str]:
    """Return the keys of the designs that have a setting."""
    return [key for key, entry in DESIGNS.items() if setting in entry.settings]
