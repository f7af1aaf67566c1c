"""What designs and tests are called in tables, in prose and in a list of references."""

from typing import NamedTuple


class Names(NamedTuple):
    key: str  # in `make_design`
    short: str
    full: str
    does: str
    source: str = ""


_TARGET = "steers the allocation toward a target share that is estimated from the responses"
_MERRELL = "Merrell, Chandereng and Park (2023), Computational Statistics & Data Analysis"
_BAAS = "Baas, Braaksma and Boucherie (2024), Constrained Markov decision processes for "
_BAAS += "response-adaptive procedures in clinical trials with binary outcomes"

# By the name with which a design prints.
DESIGNS = {
    "CompleteRandomization": Names(
        "complete-randomization",
        "Fair coin",
        "Complete randomization",
        "gives every patient the same probabilities",
    ),
    "PermutedBlocks": Names(
        "permuted-blocks", "Permuted blocks", "Permuted blocks", "fills each block in random order"
    ),
    "Thompson": Names(
        "thompson",
        "Thompson",
        "Thompson sampling",
        "allocates by each arm's posterior probability of being the best",
        "Thompson (1933), Biometrika",
    ),
    "Gittins": Names(
        "gittins",
        "Gittins",
        "Gittins index rule",
        "favors the arm with the highest Gittins index",
        "Villar, Wason and Bowden (2015), Biometrics",
    ),
    "YiWang": Names(
        "yi-wang",
        "Yi–Wang",
        "Yi–Wang design",
        "leans by a fixed amount toward the arm that looks better",
        "Yi and Wang (2023), Econometrics and Statistics",
    ),
    "DBCD": Names(
        "dbcd",
        "DBCD",
        "Doubly adaptive biased coin",
        _TARGET,
        "Hu and Zhang (2004), Annals of Statistics",
    ),
    "ERADE": Names(
        "erade",
        "ERADE",
        "Efficient randomized adaptive design",
        _TARGET,
        "Hu, Zhang and He (2009), Annals of Statistics",
    ),
    "SMLE": Names("smle", "SMLE", "Sequential maximum likelihood design", _TARGET),
    "PlayTheWinner": Names(
        "play-the-winner",
        "Play-the-winner",
        "Play-the-winner",
        "stays on an arm after a success, and switches after a failure",
        "Zelen (1969), Journal of the American Statistical Association",
    ),
    "RandomizedPlayTheWinner": Names(
        "randomized-play-the-winner",
        "Randomized PTW",
        "Randomized play-the-winner",
        "draws each arm from an urn to which successes add balls",
        "Wei and Durham (1978), Journal of the American Statistical Association",
    ),
    "DropTheLoser": Names(
        "drop-the-loser",
        "Drop-the-loser",
        "Drop-the-loser",
        "draws each arm from an urn from which failures remove balls",
        "Ivanova (2003), Metrika",
    ),
    "ReinforcedUrn": Names(
        "reinforced-urn",
        "Reinforced urn",
        "Randomly reinforced urn",
        "draws each arm from an urn that grows with that arm's responses",
        "Muliere, Paganoni and Secchi (2006), Randomly reinforced urns for clinical trials with "
        "continuous responses",
    ),
    "MeanDifference": Names(
        "mean-difference",
        "Mean difference",
        "Mean-difference design",
        "turns the standardized difference in means into a probability",
    ),
    "BlockedRAR": Names(
        "blocked-rar",
        "Blocked RAR",
        "Blocked response-adaptive randomization",
        "allocates by the square roots of the rates seen before each block",
        _MERRELL,
    ),
    "TrialMDP": Names(
        "trial-mdp",
        "TrialMDP",
        "Optimal blocked design",
        "chooses each block's size and split by dynamic programming",
        _MERRELL,
    ),
    "DP": Names("dp", "DP", "Dynamic programming", "maximizes the expected successes", _BAAS),
    "CRDP": Names(
        "crdp",
        "CRDP",
        "Constrained randomized dynamic programming",
        "maximizes the expected successes, with a floor on each arm",
        _BAAS,
    ),
    "CMDP": Names(
        "cmdp-e1",
        "CMDP-E1",
        "Constrained Markov decision process",
        "maximizes the expected successes within its constraints",
        _BAAS,
    ),
}
TESTS = {
    "Score": "score test",
    "Conditional": "conditional score test",
    "Wald": "Wald test",
    "ZTest": "z-test",
    "Welch": "Welch t-test",
    "CMH": "Cochran–Mantel–Haenszel test",
    "Fisher": "Fisher exact test",
    "Posterior": "posterior probability",
}
RULE_SOURCES = {"Spending": "Lan and DeMets (1983), Biometrika"}


def names_of(design: object) -> Names:
    kind = str(design).partition("(")[0]
    return DESIGNS.get(kind) or Names(kind, kind, kind, "follows a rule of the user's own")
