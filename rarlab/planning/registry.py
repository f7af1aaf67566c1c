"""Every built-in design: how it is made, and what tables, prose, pages and figures call it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from rarlab.model.designs.blocked_rar import BlockedRAR
from rarlab.model.designs.coins import DBCD, ERADE, SMLE
from rarlab.model.designs.contract import Design
from rarlab.model.designs.fixed import CompleteRandomization, PermutedBlocks
from rarlab.model.designs.gittins import Gittins
from rarlab.model.designs.mean_difference import MeanDifference
from rarlab.model.designs.reinforced_urn import ReinforcedUrn
from rarlab.model.designs.thompson import Thompson
from rarlab.model.designs.urns import DropTheLoser, PlayTheWinner, RandomizedPlayTheWinner
from rarlab.model.designs.yi_wang import YiWang
from rarlab.model.responses import contract
from rarlab.solvers.blocked import solve_blocked
from rarlab.solvers.cmdp import solve_cmdp
from rarlab.solvers.constraints import MeanSquaredError
from rarlab.solvers.dp import solve_crdp, solve_dp
from rarlab.support.progress import Progress


class Entry(NamedTuple):
    key: str  # in `make_design`
    make: Callable[..., Design]  # a class, or a solver that takes n
    short: str
    full: str
    does: str
    color: str  # from the palettes of Okabe and Ito and of Paul Tol, for color-blind readers
    source: str = ""
    abbreviations: tuple[tuple[str, str], ...] = ()  # in its short name, with their meanings
    words: tuple[tuple[str, str], ...] = ()  # for settings whose names do not explain themselves
    prints_as: str = ""  # if it is solved
    slow: bool = False  # whether even a small comparison takes a while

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


_TARGET = "steers the allocation toward a target share that is estimated from the responses"
_MERRELL = "Merrell, Chandereng and Park (2023), Computational Statistics & Data Analysis"
_BAAS = (
    "Baas, Braaksma and Boucherie (2024), Constrained Markov decision processes for "
    "response-adaptive procedures in clinical trials with binary outcomes"
)
_BURN_IN = "burn_in", "patients per arm before it adapts"
_KNOWN_SD = "sd", "known standard deviation"
_BALLS = ("initial", "balls of each arm at the start"), ("added", "balls added at a time")

_ENTRIES = [
    Entry(
        "complete-randomization",
        CompleteRandomization,
        "Fair coin",
        "Complete randomization",
        "gives every patient the same probabilities",
        "#666666",
    ),
    Entry(
        "permuted-blocks",
        PermutedBlocks,
        "Permuted blocks",
        "Permuted blocks",
        "fills each block in random order",
        "#000000",
        words=(("size", "block size"),),
    ),
    Entry(
        "thompson",
        Thompson,
        "Thompson",
        "Thompson sampling",
        "allocates by each arm's posterior probability of being the best",
        "#117733",
        "Thompson (1933), Biometrika",
        words=(
            _BURN_IN,
            _KNOWN_SD,
            ("power", "exponent of the posterior probability"),
            ("floor", "least probability of an arm"),
            ("prior", "Beta prior, as good and bad outcomes"),
            ("control_share", "the control's share"),
            ("suspend", "probability below which an arm is suspended"),
        ),
    ),
    Entry(
        "gittins",
        Gittins,
        "Gittins",
        "Gittins index rule",
        "favors the arm with the highest Gittins index",
        "#CC3311",
        "Villar, Wason and Bowden (2015), Biometrics",
        words=(_BURN_IN, ("lookahead", "patients looked ahead")),
    ),
    Entry(
        "yi-wang",
        YiWang,
        "Yi–Wang",
        "Yi–Wang design",
        "leans by a fixed amount toward the arm that looks better",
        "#0072B2",
        "Yi and Wang (2023), Econometrics and Statistics",
        words=(_BURN_IN, ("gamma", "γ"), ("zeta", "ζ"), ("eta", "η")),
    ),
    Entry(
        "dbcd",
        DBCD,
        "DBCD",
        "Doubly adaptive biased coin",
        _TARGET,
        "#E69F00",
        "Hu and Zhang (2004), Annals of Statistics",
        (("DBCD", "Doubly adaptive biased coin design"),),
        (_BURN_IN, ("gamma", "γ")),
    ),
    Entry(
        "erade",
        ERADE,
        "ERADE",
        "Efficient randomized adaptive design",
        _TARGET,
        "#CC79A7",
        "Hu, Zhang and He (2009), Annals of Statistics",
        (("ERADE", "Efficient randomized adaptive design: a coin that steers to a target share"),),
        (_BURN_IN, ("alpha", "α")),
    ),
    Entry(
        "smle",
        SMLE,
        "SMLE",
        "Sequential maximum likelihood design",
        _TARGET,
        "#56B4E9",
        abbreviations=(("SMLE", "Sequential maximum likelihood estimation of a target share"),),
        words=(_BURN_IN,),
    ),
    Entry(
        "play-the-winner",
        PlayTheWinner,
        "Play-the-winner",
        "Play-the-winner",
        "stays on an arm after a success, and switches after a failure",
        "#882255",
        "Zelen (1969), Journal of the American Statistical Association",
    ),
    Entry(
        "randomized-play-the-winner",
        RandomizedPlayTheWinner,
        "Randomized PTW",
        "Randomized play-the-winner",
        "draws each arm from an urn to which successes add balls",
        "#009E73",
        "Wei and Durham (1978), Journal of the American Statistical Association",
        (("PTW", "Play-the-winner"),),
        _BALLS,
    ),
    Entry(
        "drop-the-loser",
        DropTheLoser,
        "Drop-the-loser",
        "Drop-the-loser",
        "draws each arm from an urn from which failures remove balls",
        "#332288",
        "Ivanova (2003), Metrika",
        words=_BALLS,
        slow=True,
    ),
    Entry(
        "reinforced-urn",
        ReinforcedUrn,
        "Reinforced urn",
        "Randomly reinforced urn",
        "draws each arm from an urn that grows with that arm's responses",
        "#AA4499",
        "Muliere, Paganoni and Secchi (2006), Randomly reinforced urns for clinical trials with "
        "continuous responses",
        words=(_BURN_IN, *_BALLS),
    ),
    Entry(
        "mean-difference",
        MeanDifference,
        "Mean difference",
        "Mean-difference design",
        "turns the standardized difference in means into a probability",
        "#44AA99",
        words=(_BURN_IN, _KNOWN_SD),
    ),
    Entry(
        "blocked-rar",
        BlockedRAR,
        "Blocked RAR",
        "Blocked response-adaptive randomization",
        "allocates by the square roots of the rates seen before each block",
        "#56B4E9",
        _MERRELL,
        (("RAR", "Response-adaptive randomization, by the square roots of the rates"),),
        slow=True,
    ),
    Entry(
        "trial-mdp",
        _trial_mdp,
        "TrialMDP",
        "Optimal blocked design",
        "chooses each block's size and split by dynamic programming",
        "#D55E00",
        _MERRELL,
        (("TrialMDP", "Blocks whose sizes and splits are solved for"),),
        prints_as="TrialMDP",
        slow=True,
    ),
    Entry(
        "dp",
        solve_dp,
        "DP",
        "Dynamic programming",
        "maximizes the expected successes",
        "#EE6677",
        _BAAS,
        (("DP", "Dynamic programming: the most successes, with no constraint"),),
        prints_as="DP",
    ),
    Entry(
        "crdp",
        solve_crdp,
        "CRDP",
        "Constrained randomized dynamic programming",
        "maximizes the expected successes, with a floor on each arm",
        "#997700",
        _BAAS,
        (
            (
                "CRDP",
                "Constrained randomized dynamic programming: the most successes, "
                "with a floor per arm",
            ),
        ),
        prints_as="CRDP",
    ),
    Entry(
        "cmdp-e1",
        _cmdp_e1,
        "CMDP-E1",
        "Constrained Markov decision process",
        "maximizes the expected successes within its constraints",
        "#004488",
        _BAAS,
        (
            ("CMDP-E1", "The most successes, with a limit on the mean squared error"),
            ("CMDP", "Constrained Markov decision process: the most successes within the limits"),
        ),
        prints_as="CMDP",
    ),
]
RESPONSES = contract.RESPONSES
DESIGNS = {entry.key: entry for entry in _ENTRIES}
_BY_NAME = {entry.prints_as or entry.make.__name__: entry for entry in _ENTRIES}


def entry_of(design: object) -> Entry:
    """Return a design's entry, or one that is made up for a design of the user's own."""
    name = str(design).partition("(")[0]
    own = Entry(name, Design, name, name, "follows a rule of the user's own", "#999933")
    return _BY_NAME.get(name, own)


@functools.cache
def taking(setting: str) -> list[str]:
    """Return the keys of the designs that have a setting."""
    return [key for key, entry in DESIGNS.items() if setting in entry.settings]
