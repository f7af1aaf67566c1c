"""What the pages call each design, by its name in `make_design`."""

DESIGNS = {
    "complete-randomization": "Fair coin",
    "permuted-blocks": "Blocks of 4",
    "thompson": "Thompson",
    "yi-wang": "Yi–Wang",
    "dbcd": "DBCD",
    "erade": "ERADE",
    "smle": "SMLE",
    "play-the-winner": "Play-the-winner",
    "randomized-play-the-winner": "Randomized PTW",
    "drop-the-loser": "Drop-the-loser",
    "reinforced-urn": "Reinforced urn",
    "mean-difference": "Mean difference",
    "blocked-rar": "Blocked RAR",
    "trial-mdp": "TrialMDP",
    "dp": "DP",
    "crdp": "CRDP",
    "cmdp-e1": "CMDP-E1",
}
COINS = ("dbcd", "erade", "smle")  # their usual target is for binary responses only
