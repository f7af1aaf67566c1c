"""What the pages call each design, by its name in `make_design`."""

from rarlab.planning import names

DESIGNS = {each.key: each.short for each in names.DESIGNS.values()}
ABBREVIATIONS = {
    "CMDP-E1": "The most successes, with a limit on the mean squared error",
    "CMDP": "Constrained Markov decision process: the most successes within the limits",
    "CRDP": "Constrained randomized dynamic programming: the most successes, with a floor per arm",
    "DBCD": "Doubly adaptive biased coin design",
    "DP": "Dynamic programming: the most successes, with no constraint",
    "ERADE": "Efficient randomized adaptive design: a coin that steers to a target share",
    "PTW": "Play-the-winner",
    "RAR": "Response-adaptive randomization, by the square roots of the rates",
    "SMLE": "Sequential maximum likelihood estimation of a target share",
    "TrialMDP": "Blocks whose sizes and splits are solved for",
}
