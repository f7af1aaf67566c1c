"""A protocol's text changes with a setting if, and only if, the trial's decisions do."""

import random
import warnings
from dataclasses import fields, replace

import pytest

import rarlab as rl
from rarlab.model.default_tests import with_test
from rarlab.planning.registry import DESIGNS
from rarlab.text.methods import protocol_of

N = 48
# Other values for each setting. A new setting fails the test until it is listed.
OTHERS = {
    "n": [60],
    "test": [rl.Score(), rl.Wald()],
    "update_every": [1, 9, "looks"],
    "adjust": ["holm", "bonferroni", "none"],
    "better": ["higher", "lower"],
    "looks": [2, (20, 30)],
    "count": ["allocated", "outcomes"],
    "after_win": ["stop", "continue", "promote"],
    "noninferiority": [None, 0.1, 0.2],
    "superiority_margin": [None, 0.05, 0.1],
    "strata": [("Mild", "Severe")],
    "adapt": ["pooled", "within"],
    "after_drop": ["share", "save"],
    "events": [30, 36],
    "follow_up": [0.5],
    "alpha": [0.01, 0.2],
    "alternative": ["two-sided", "greater", "less"],
    "critical": [1.2],
    "smoothing": [3.0],
    "sd": [0.4],
    "shape": ["pocock", 3.0],
    "futility": [None, 0.6, 0.8],
    "efficacy": [(2.0, 2.0, None), (2.5, 2.2, 1.5)],
    "superiority": [0.9],
    "inferiority": [0.2],
    "versus": ["all", "control"],
    "prior": [(6, 2)],
    "equivalence": [0.3],
    "equivalence_margin": [0.4],
    "futility_margin": [0.3],
    "ratio": [(3, 1), (4, 1, 1)],
    "size": [12, (6, 12)],
    "power": [0.3, "n/2N"],
    "floor": [0.25],
    "burn_in": [5],
    "control_share": [0.4, "sqrt"],
    "weights": ["information"],
    "suspend": [0.25],
    "discount": [0.3],
    "lookahead": [3],
    "gamma": [0.1],
    "zeta": [0.3],
    "eta": [0.6],
    "target": ["neyman", "urn"],
    "initial": [4, (5.0, 1.0)],
    "added": [5],
    "immigration": [6],
    "utility_range": [(0.3, 0.6)],
    "utility": [],  # compiled code; it is named below
    "b": [3.0],
    "link": ["probit"],
    "blocks": [4, None],
    "design": [],  # each has its own cases
    "stopping": [],
    "arms": [],  # these two only refuse a scenario
    "response": [],
}
FAIR, NORMAL = rl.CompleteRandomization(), rl.Normal(1.6, 1.0)
TWO, THREE = rl.Binary(0.65, 0.4), rl.Binary(0.7, 0.55, 0.35)
MARGINS = {"equivalence": 0.6, "equivalence_margin": 0.25}
RULES = [
    rl.Spending(),
    rl.Spending(futility=0.0),
    rl.Posterior(0.97, **MARGINS),
    rl.Posterior(0.97, versus="control", futility=0.93, futility_margin=0.1, **MARGINS),
]


def cases():
    for entry in DESIGNS.values():
        for truth in () if entry.solved else (TWO, NORMAL):
            design = rl.DBCD("neyman") if (entry.make, truth) == (rl.DBCD, NORMAL) else entry.make()
            if truth.response in design.procedure(truth.response, 2).responses:
                yield rl.Trial(design, N), truth
    for test in (rl.Fisher(), rl.Conditional(), rl.CMH(), rl.Score(0.025, "greater")):
        yield rl.Trial(FAIR, N, test=test), TWO
    for test in (rl.Welch(), rl.ZTest(sd=1), rl.Wald(0.025, "greater")):
        yield rl.Trial(FAIR, N, test=test), NORMAL
    yield rl.Trial(rl.Thompson(control_share=0.3), N), TWO
    yield rl.Trial(FAIR, N), THREE
    yield rl.Trial(rl.Thompson(), N, events=40), rl.Survival(6, 3, accrual=5)
    yield rl.Trial(rl.Thompson(), N, response="ordinal"), rl.Ordinal(3, 1, levels=[0.3, 0.4, 0.3])
    yield rl.Trial(rl.Thompson(), N, strata=["Mild", "Severe"]), TWO
    yield (
        rl.Trial(rl.PermutedBlocks(3), N, looks=3, stopping=RULES[1]),
        rl.Binary(0.7, 0.55, 0.35, delay=5),
    )
    chosen = random.Random(1)
    for rule in RULES:
        for truth in (rl.Binary(0.65, 0.4, delay=5), rl.Binary(0.7, 0.55, 0.35, delay=5)):
            design, every = chosen.choice([FAIR, rl.Thompson()]), chosen.choice([1, 6, "looks"])
            yield rl.Trial(design, N, looks=3, stopping=rule, update_every=every), truth


def changes(trial):
    for part in (None, "design", "test", "stopping"):
        owner = getattr(trial, part) if part else trial
        for name in [x.name for x in fields(owner) if x.name[0] != "_"] if owner else ():
            for value in OTHERS[name]:
                try:
                    changed = replace(owner, **{name: value})
                    changed = replace(trial, **{part: changed}) if part else changed
                except (TypeError, ValueError):
                    continue
                if changed != trial:
                    yield (part, name, value), changed


def decisions(trial, truth, reps=500):
    summary = rl.simulate(trial, truth, reps=reps, seed=1).summary
    return (
        summary.filter(regex="^(win_.|reject|share_.|n_mean|futility)$")
        .round(12)
        .to_numpy()
        .tolist()
    )


def text(trial, truth):
    return protocol_of(with_test(trial), truth)


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "truth"), [*cases()], ids=str)
def test_the_text_changes_just_when_the_decisions_do(trial, truth):
    trial, wrong, tried = with_test(trial), [], 0
    before = decisions(trial, truth), text(trial, truth)
    with warnings.catch_warnings(action="ignore"):
        for change, changed in changes(trial):
            try:
                after = decisions(changed, truth), text(changed, truth)
            except ValueError:  # a setting that is refused is in no protocol
                continue
            tried += 1
            matters, is_told = (x != y for x, y in zip(before, after, strict=True))
            if is_told and not matters:  # it may matter seldom
                matters = decisions(trial, truth, 50_000) != decisions(changed, truth, 50_000)
            if matters != is_told:
                wrong.append((*change, "is not told" if matters else "cannot matter"))
    assert tried >= 5
    assert not wrong, "; ".join(map(str, wrong))


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (TWO, "Mantel–Haenszel"),
        (rl.Ordinal(3, 1, levels=[0.3, 0.4, 0.3]), "van Elteren"),
        (rl.Survival(6, 3, accrual=5), "risk sets"),
    ],
)
def test_each_test_is_told_with_its_own_way_of_adding_up_strata(truth, words):
    test = {"ordinal": rl.Rank(), "survival": rl.LogRank()}.get(truth.response, rl.Score())
    decision = protocol_of(rl.Trial(FAIR, N, test=test, strata=["a", "b"]), truth).decision
    assert [x for x in ("Mantel–Haenszel", "van Elteren", "risk sets") if x in decision] == [words]
