"""Whatever call states a type I error or prints a rule, a second route must agree with it."""

import math
import operator
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarlab as rl
from rarlab.reports import rule_table
from tests.marks import slow_if
from tests.model.stopping.test_margins import lead, within
from tests.model.test_noninferiority import farrington_manning
from tests.monitored import chances_of_best, score

N, ALPHA, REPS, GUARD = 48, 0.1, 4000, (0.2, 0.9)
DESIGNS = {"complete-randomization": {}, "thompson": {"floor": 0.1}, "drop-the-loser": {}}
RULES = {
    "score": {"test": "score"},
    "fisher": {"test": "fisher"},
    "conditional": {"test": "conditional"},
    "spending": {"test": "score", "stopping": "spending", "rule": {"futility": [-0.5, 0.3]}},
    "versus all": {"stopping": "posterior", "rule": {"superiority": 0.95}},
    "versus control": {"stopping": "posterior", "rule": {"inferiority": 0.3, "versus": "control"}},
}
AGAINST = {"versus": "control", "inferiority": 0.1}
WITH_MARGINS = {
    "own bounds": {"test": "score", "stopping": "spending"}
    | {"rule": {"efficacy": [3, "inf", None], "futility": [None, 0], "count": "outcomes"}},
    "non-inferior": {"test": "score", "rule": {"noninferiority": 0.15}},
    "equivalence": {"stopping": "posterior"}
    | {"rule": {"superiority": [0.99, 0.98, 0.95], "equivalence": 0.6, "equivalence_margin": 0.3}},
    "continue": {"stopping": "posterior"}
    | {"rule": AGAINST | {"after_win": "continue", "futility": 0.8, "futility_margin": 0.1}},
    "promote": {"stopping": "posterior", "rule": AGAINST | {"after_win": "promote"}},
}
STRESSES = {}, {"delay": 12}, {"drift": 0.08}, {"missing": 0.15}


class Case(NamedTuple):
    number: int
    rule: str
    arms: int

    def plan(self):
        """Cycle through the other settings, at paces that give each rule several of each."""
        at, settings = self.number, dict((RULES | WITH_MARGINS)[self.rule])
        design, better = list(DESIGNS)[(at + at // 3) % 3], ("higher", "lower")[at // 2 % 2]
        if "test" in settings and at % 2:
            settings["alternative"] = "greater" if better == "higher" else "less"
        if "stopping" in settings:
            settings["looks"] = 3
        means = np.array([0.8, *[0.4] * (self.arms - 1)])
        return rl.Plan(
            [design],
            list(means if better == "higher" else 1 - means),
            N,
            alpha=ALPHA,
            guard=GUARD,
            better=better,
            settings={design: DESIGNS[design]},
            **settings,
            **STRESSES[at % 5 % 4],
        )


PAIRS = [(x, arms) for x in RULES for arms in (2, 3, 4) if x != "conditional" or arms == 2]
PAIRS += [("conditional", 2), *((rule, arms) for rule in WITH_MARGINS for arms in (2, 3))]
CASES = [Case(at, *pair) for at, pair in enumerate(PAIRS)]


def calibrated_by_each_call(plan):
    (given,), options = plan.trials.values(), {"reps": REPS, "seed": 1}
    found = plan.compare(**options)
    (trial,) = found.trials.values()
    assert trial.size == found.summary["size"][0]
    assert f"error was {trial.size:.4f}" in found.methods()
    assert trial.size.nulls in found.methods()
    yield trial
    options |= {"alpha": ALPHA, "null": plan.null}
    yield rl.calibrate(given, **options | {"seed": 5})
    options |= {"calibrate": True, "sizes": [N], "power": 0.01, "seed": 9}
    yield rl.sample_size(given, plan.scenario, **options).trial


def other_nulls(plan, generator):
    """Draw nulls within what the plan promises: any rate in range, with or without the stress."""
    rows = generator.uniform(*GUARD, (8, 1)).repeat(len(plan.means), axis=1)
    rows[:, :-1] -= plan.rule.get("noninferiority", 0) * (1 if plan.better == "higher" else -1)
    rows = rows[(rows <= 0.92).all(axis=1)]
    if len(plan.means) > 2 and plan.rule.get("versus", plan.stopping) != "posterior":
        for row in rows[3:]:
            row[: generator.integers(1, len(row) - 1)] = generator.uniform(0.02, 0.9)
    return rl.Binary(*rows.T), rl.Binary(*rows.T, **plan.scenario.stresses)


def worst_error(trial, nulls):
    found = pd.concat(rl.evaluate(trial, x, reps=REPS, seed=77).summary for x in set(nulls))
    return found["familywise" if "familywise" in found else "reject"].max()


@pytest.mark.parametrize("case", slow_if(lambda x: x.arms > 2, CASES), ids=str)
def test_a_stated_error_is_that_of_the_saved_trial(case, tmp_path):
    plan, generator = case.plan(), np.random.default_rng(case.number)
    error = math.sqrt(2 * ALPHA * (1 - ALPHA) / REPS)  # of a difference between two runs
    for stated in calibrated_by_each_call(plan):
        stated.save(tmp_path / "protocol")
        trial = rl.load(tmp_path / "protocol")
        assert (trial, trial.size, trial.size.nulls) == (stated, stated.size, stated.size.nulls)
        margin = 3.5 * error if "simulated" in trial.size.nulls else 1e-9
        assert trial.size <= ALPHA + margin
        assert worst_error(trial, other_nulls(plan, generator)) <= trial.size + margin
    again = rl.size_curve(trial, null=plan.null, reps=REPS, seed=31)["size"].max()
    if not plan.scenario.stresses:  # so the stated error is also not too high
        assert again == pytest.approx(trial.size, abs=max(margin, 1e-3))


def holds(cell, values):
    """Read a printed cell, such as "z < -1.96" or "p ≤ 0.02, and its mean is lower"."""
    if cell is None or cell == "–":
        return False
    cell = cell.removesuffix(", or it is the last arm left")
    if " or " in cell:
        return any(holds(each, values) for each in cell.split(" or "))
    name, relation, bound, ahead = re.fullmatch(
        r"(.+?) ([<>≤]) (.+?)(?:, and .* (\w+))?", cell
    ).groups()
    bound = values["critical"] if bound.startswith("the critical") else float(bound)
    value = (
        {"z": 1, "−z": -1}[name] * values["benefit"] * values["z"]
        if name in ("z", "−z")
        else values[name]
    )
    side = {None: True, "higher": values["z"] > 0, "lower": values["z"] < 0}[ahead]
    slack = {"<": -1e-10, ">": 1e-10, "≤": 0}[relation]  # a tie does not cross
    return side and {"<": operator.lt, ">": operator.gt, "≤": operator.le}[relation](
        value, bound + slack
    )


def statistics(trial, table, arm, active):
    (s_a, n_a), (s_b, n_b) = table[arm], table[-1]
    values = {"z": score(table, arm)}
    if trial.noninferiority:
        values = {"z": farrington_manning([table[arm], table[-1]], trial.hypothesis.gap)}
    if isinstance(trial.test, rl.Conditional):
        values = {
            "z": np.nan_to_num(values["z"]),
            "critical": trial.test.table()["critical"][s_a + s_b],
        }
    if isinstance(trial.test, rl.Fisher):
        counts = [[s_a, n_a - s_a], [s_b, n_b - s_b]]
        values["p"] = stats.fisher_exact(counts, trial.test.alternative).pvalue
    if trial.test is None:
        betas = [(s + 1, n - s + 1)[:: 1 if trial.better == "higher" else -1] for s, n in table]
        values["P(best)"] = chances_of_best(*(betas[x] for x in active))[active.index(arm)]
        values["P(better than the control)"] = chances_of_best(betas[arm], betas[-1])[0]
        if trial.stopping.equivalence:
            values["P(all within 0.3)"] = within([betas[x] for x in active], 0.3)
        values["P(benefit below 0.1)"] = trial.stopping.futility and 1 - lead(
            betas[arm], betas[-1], 0.1
        )
    return values | {"benefit": 1 if trial.better == "higher" else -1}


def by_the_table(trial, printed, tables):
    """Return the stage at which the printed rule ends a trial, and whether it claims anything."""
    active, claims = list(range(len(tables[0]))), ["An arm is better if", "An arm is worse if"]
    claims.append("An arm is non-inferior if")
    among_all, won = "P(best)" in printed.to_string(), False
    for stage, (row, table) in enumerate(zip(printed.to_dict("records"), tables, strict=False)):
        while True:
            judged = active if among_all else active[:-1]
            values = {arm: statistics(trial, table, arm, active) for arm in judged}
            dropped = [x for x in judged if holds(row.get("An arm is dropped if"), values[x])]
            active = [x for x in active if x not in dropped]
            if not (among_all and dropped and len(active) > 1):
                break
        winners = [x for x in values if any(holds(row.get(y), values[x]) for y in claims)]
        active, won = [x for x in active if x not in winners or among_all], won or bool(winners)
        if (won and trial.after_win != "continue") or len(active) == 1:
            return stage, won or (among_all and (len(table) == 2 or "last arm" in row[claims[0]]))
        if holds(row.get("The arms are equivalent if"), values[active[0]] if among_all else {}):
            break
    return stage, won


@pytest.mark.parametrize("case", slow_if(lambda x: x.arms > 2, CASES), ids=str)
def test_the_printed_rule_decides_as_the_engine_does(case):
    plan = replace(case.plan(), delay=0, missing=0)
    (trial,) = plan.compare(reps=1000, seed=1).trials.values()
    printed, letters = rule_table(trial, plan.scenario), "abcd"[: case.arms]
    totals, found = trial.boundaries_for(case.arms)["n"].tolist() or [N], []
    result = rl.simulate(trial, plan.scenario, reps=60, histories=60, seed=2)
    for _, course in result.histories.groupby("trial"):
        course = course[course.filter(regex="^patients_").sum(axis=1).isin(totals)]
        tables = [
            [(int(row[f"total_{x}"]), int(row[f"patients_{x}"])) for x in letters]
            for row in course.to_dict("records")
        ]
        stage, claim = by_the_table(trial, printed, tables)
        # A promotion is a claim. What follows it is held against brute force elsewhere.
        assert stage == len(tables) - 1 or (claim and trial.after_win == "promote")
        found.append(claim)
    assert 0 < np.mean(found) == pytest.approx(result.summary["reject"][0])
