"""Monitored trials in plain Python, from the rules as the manual states them."""

import functools
import math
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special

import rarlab as rl

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@functools.cache
def chances_of_best(*posteriors):
    """Integrate on the logit scale, with SciPy's distribution functions."""
    a, b = np.array(posteriors, float).T[..., None]
    near = np.log(a / b) + np.sqrt(1 / a + 1 / b) * np.arange(-40, 41)
    edges = np.unique(np.r_[near.ravel(), -70:71].clip(-70, 70))
    half = np.diff(edges)[:, None] / 2
    at, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
    densities = np.exp(-a * np.logaddexp(0, -at) - b * np.logaddexp(0, at) - special.betaln(a, b))
    low, high = special.betainc(a, b, special.expit(at)), special.betaincc(b, a, special.expit(-at))
    cdfs = np.where(at < 0, low, high)
    return np.array([x * np.delete(cdfs, j, 0).prod(0) @ weights for j, x in enumerate(densities)])


def score(table, arm):
    (s_a, n_a), (s_b, n_b) = table[arm], table[-1]
    if not (n_a and n_b and 0 < s_a + s_b < n_a + n_b):
        return math.nan
    rate = (s_a + s_b) / (n_a + n_b)
    return (s_a / n_a - s_b / n_b) / math.sqrt(rate * (1 - rate) * (1 / n_a + 1 / n_b))


def judge(trial, look, table, active):
    """Return the winners, "futile" or None, and the arms left. `table` has (events, seen)."""
    rule, control, lower = trial.stopping, len(table) - 1, trial.better == "lower"
    if isinstance(rule, rl.Spending):
        row = _boundaries(trial, len(table))[look]
        side = {"greater": 1, "less": -1}.get(trial.test.alternative if trial.test else "", 0)
        z = {arm: score(table, arm) for arm in active[:-1]}
        crossed = {
            arm: x for arm, x in z.items() if (side * x if side else abs(x)) > row["critical"]
        }
        if crossed:
            return frozenset(arm if (z[arm] < 0) == lower else control for arm in crossed), active
        left = [x for x in z if not z[x] * (-1 if lower else 1) < row.get("drop_below", -9) - 1e-12]
        return (None if left else "futile"), [*left, control]
    priors = np.broadcast_to(rule.prior, (len(table), 2))
    good = [n - s if lower else s for s, n in table]
    beta = [(g + a, n - g + b) for g, (_, n), (a, b) in zip(good, table, priors, strict=True)]
    below = (1 - rule.superiority if rule.inferiority is None else rule.inferiority) - 1e-10
    if rule.versus == "control":
        chances = {arm: chances_of_best(beta[arm], beta[control])[0] for arm in active[:-1]}
        left = [*(arm for arm in chances if chances[arm] >= below), control]
    else:
        left, active = active, None
        while left != active:
            active = left
            chances = dict(zip(left, chances_of_best(*(beta[arm] for arm in left)), strict=True))
            left = [arm for arm in left if chances[arm] >= below]
    winners = frozenset(arm for arm in chances if chances[arm] > rule.superiority + 1e-10)
    if winners or (rule.versus == "all" and len(left) == 1):
        return winners or frozenset(left), left
    return ("futile" if left == [control] else None), left


@functools.cache
def _boundaries(trial, arms):
    return trial.boundaries_for(arms).to_dict("records")


def every_ending(trial, chances_of, rates):
    """Map (verdict, look, table) to its probability. `chances_of` gets the table and the arms."""
    arms, burn_in = range(len(rates)), getattr(trial.design, "burn_in", 0)
    totals = trial.boundaries_for(len(rates))["n"].tolist() or [trial.n]
    going, ended = {(((0, 0),) * len(rates), tuple(arms), None): 1.0}, defaultdict(float)
    for t in range(trial.n):
        later = defaultdict(float)
        for (table, active, held), chance in going.items():
            if t < burn_in * len(rates):
                weights = [burn_in - n for _, n in table]
            elif t % trial.update_every == 0:
                weights = held = tuple(chances_of(table, active))
            else:
                weights = held or [1] * len(rates)
            total = sum(weights[arm] for arm in active)
            for arm in (arm for arm in active if weights[arm]):
                for won, of_response in enumerate((1 - rates[arm], rates[arm])):
                    after = (
                        *table[:arm],
                        (table[arm][0] + won, table[arm][1] + 1),
                        *table[arm + 1 :],
                    )
                    later[after, active, held] += chance * weights[arm] / total * of_response
        going = later
        if t + 1 in totals:
            look, going = totals.index(t + 1), defaultdict(float)
            for (table, active, held), chance in later.items():
                verdict, left = (
                    judge(trial, look, table, list(active)) if trial.stopping else (None, [])
                )
                if verdict is not None or t + 1 == trial.n:
                    ended[verdict, look, table] += chance
                else:
                    going[table, tuple(left), held] += chance
    return ended


def summary_of(trial, ended, rates):
    chances, last = np.array(list(ended.values())), max(len(trial.boundaries) - 1, 0)
    successes, patients = np.array([table for _, _, table in ended]).T
    n, added = patients.sum(axis=0), patients[0] * patients[-1] == 0
    estimates = (successes + added) / np.maximum(patients + 2 * added, 1)
    error = estimates[0] - estimates[-1] - (rates[0] - rates[-1])
    values = {"n_mean": n, "stop_early": [look < last for _, look, _ in ended]}
    values |= {"reject": [isinstance(verdict, frozenset) for verdict, *_ in ended]}
    values |= {"total_response": successes.sum(axis=0), "bias": error, "mse": error**2}
    for at, arm in enumerate("abcd"[: len(rates)]):
        values[f"win_{arm}"] = [isinstance(x, frozenset) and at in x for x, *_ in ended]
        values[f"patients_{arm}"], values[f"share_{arm}"] = patients[at], patients[at] / n
    found = {name: chances @ np.array(each, float) for name, each in values.items()}
    return found | {"n_sd": math.sqrt(chances @ (n - found["n_mean"]) ** 2)}


def log_of(arms, outcomes):
    """Make a log of letters, where z is the control, and of digits, where ? is pending."""
    labels = [{"z": "control"}.get(arm, arm) for arm in arms]
    return rl.read_trial(
        pd.DataFrame({"arm": labels, "outcome": [None if x == "?" else int(x) for x in outcomes]})
    )


def normal_trials(trial, means, reps):
    """Run fair-coin trials under `Posterior` against all arms, and return (winner, n) for each."""
    generator, rule, found = np.random.default_rng(3), trial.stopping, []
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    for _ in range(reps):
        seen, active, winner = [[] for _ in means], list(range(len(means))), None
        for n in trial.boundaries["n"]:
            for arm in generator.choice(active, n - sum(map(len, seen))):
                seen[arm].append(generator.normal(means[arm]))
            squares = sum(np.var(x) * len(x) for x in seen)
            mean = np.array([np.mean(x) for x in seen])
            sd = np.sqrt(squares / (n - len(means)) / np.array([len(x) for x in seen]))
            before = None
            while before != active:
                before = active
                best = {
                    j: np.prod(
                        [
                            special.ndtr((mean[j] + sd[j] * nodes - mean[i]) / sd[i])
                            for i in active
                            if i != j
                        ]
                        or [np.ones(40)],
                        0,
                    )
                    @ weights
                    / weights.sum()
                    for j in active
                }
                active = [j for j in active if best[j] >= 1 - rule.superiority]
            if max(best.values()) > rule.superiority:
                winner = max(best, key=best.get)
                break
        found.append((winner, n))
    return found
