"""Posterior rules with margins, thresholds by look, and a control that changes."""

import functools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import rarlab as rl
from tests.live import log_from, stage, table_of
from tests.monitored import chances_of_best
from tests.truth import assert_near

FAIR = rl.CompleteRandomization()
LABELS = "A", "B", "C", "Placebo"


@functools.cache
def lead(first, second, margin):
    """Integrate over the first posterior's quantiles, where nothing is singular."""

    def below(u):
        return special.betainc(*second, np.clip(special.betaincinv(*first, u) - margin, 0, 1))

    kinks = special.betainc(*first, np.clip([margin, 1 + margin], 0, 1))
    return integrate.quad(below, 0, 1, points=kinks, epsabs=1e-9, limit=200)[0]


def within(posteriors, margin):
    total, (a, b) = 0.0, np.array(posteriors).T
    for j, own in enumerate(posteriors):

        def others(u, j=j, own=own):
            x = special.betaincinv(*own, u)
            spans = special.betainc(a, b, min(x + margin, 1)) - special.betainc(a, b, x)
            return np.delete(spans, j).prod()

        total += integrate.quad(
            others, 0, 1, points=[special.betainc(*own, 1 - margin)], limit=200
        )[0]
    return total


def log_with(counts):
    labels = [*LABELS[: len(counts) - 1], LABELS[-1]]
    rows = [(x, float(at < s)) for x, (s, n) in zip(labels, counts, strict=True) for at in range(n)]
    return rl.read_trial(table_of(rows), success=1)


def first_look(counts, rule, **settings):
    data = log_with(counts)
    trial = rl.Trial(FAIR, 2 * len(data), looks=2, stopping=rule, **settings)
    return rl.take_look(data, trial).looks


COUNTS = st.sampled_from([1, 3, 12, 40, 300]).flatmap(
    lambda n: st.tuples(st.integers(0, n), st.just(n))
)
PRIORS, MARGINS = (
    st.sampled_from([(1, 1), (0.5, 0.5), (2.5, 0.3)]),
    st.sampled_from([0.01, 0.1, 0.45]),
)


@settings(max_examples=60)
@given(COUNTS, COUNTS, PRIORS, MARGINS, st.sampled_from(["higher", "lower"]))
def test_the_chances_against_the_control_are_scipys(arm, control, prior, margin, better):
    margins = {"equivalence_margin": margin, "futility_margin": margin / 2}
    rule = rl.Posterior(1, 0, "control", prior, equivalence=1, futility=1, **margins)
    row = first_look([arm, control], rule, better=better).iloc[0]
    good = [(s if better == "higher" else n - s, n) for s, n in (arm, control)]
    a, b = ((s + prior[0], n - s + prior[1]) for s, n in good)
    expected = lead(a, b, -margin) - lead(a, b, margin), 1 - lead(a, b, margin / 2)
    assert row.filter(like="P(").tolist() == pytest.approx(expected, abs=1e-6)
    rule = rl.Posterior(1, 0, "control", prior)
    found = first_look([arm, control], rule, better=better, noninferiority=margin)
    assert found["value"][0] == pytest.approx(lead(a, b, -margin), abs=1e-6)


@settings(max_examples=30)
@given(st.lists(COUNTS, min_size=2, max_size=4), PRIORS, MARGINS)
def test_the_chance_that_all_lie_within_a_margin_is_scipys(counts, prior, margin):
    found = first_look(
        counts, rl.Posterior(1, 0, prior=prior, equivalence=1, equivalence_margin=margin)
    )
    expected = within([(s + prior[0], n - s + prior[1]) for s, n in counts], margin)
    assert found.filter(like="P(all").iloc[0, 0] == pytest.approx(expected, abs=1e-6)


def test_normal_means_within_a_margin_follow_the_law_of_a_range():
    rows = [(arm, 1e6 + x) for arm in ("A", "B", "Placebo") for x in np.linspace(-2, 2, 21)]
    rule = rl.Posterior(equivalence=0.3, equivalence_margin=0.5)
    found = rl.take_look(rl.read_trial(table_of(rows)), rl.Trial(FAIR, 120, looks=2, stopping=rule))
    error = np.linspace(-2, 2, 21).std(ddof=1) / np.sqrt(21)
    expected = stats.studentized_range.cdf(0.5 / error, 3, np.inf)
    assert found.looks["P(all within 0.5)"][0] == pytest.approx(expected, abs=1e-6)
    assert found.stopped.endswith("for equivalence.")


def plain_look(trial, look, table, state):
    """Apply the rule against a control as the manual states it. Return the state and the claims."""
    rule, (active, control), claims = trial.stopping, state, []
    beta = [(s + 1, n - s + 1) for s, n in table]
    win, drop, alike, futile = (
        x[look] if isinstance(x, tuple) else x
        for x in (rule.superiority, rule.inferiority, rule.equivalence, rule.futility)
    )
    while True:
        chances = {x: chances_of_best(beta[x], beta[control])[0] for x in active}
        active = [x for x in active if not chances[x] < drop - 1e-10]
        winners = [x for x in active if chances[x] > win + 1e-10]
        if not winners or trial.after_win != "promote":
            break
        best = max(winners, key=lambda x: round(chances[x], 12))
        claims.append((best, control))
        active, control = [x for x in active if x != best], best
    claims += [(x, control) for x in winners]
    m, active = rule.equivalence_margin, [x for x in active if x not in winners]
    active = [
        x
        for x in active
        if not lead(beta[x], beta[control], -m) - lead(beta[x], beta[control], m) > alike
    ]
    if futile is not None:
        active = [
            x for x in active if 1 - lead(beta[x], beta[control], rule.futility_margin) <= futile
        ]
    ended = not active or (winners and trial.after_win == "stop")
    return (tuple(active), control), claims, ended


def brute_force(trial, rates):
    arms = range(len(rates))
    going, found = (
        {(((0, 0),) * len(rates), (tuple(arms[:-1]), arms[-1]), ()): 1.0},
        defaultdict(float),
    )
    for t in range(1, trial.n + 1):
        later = defaultdict(float)
        for (table, (active, control), claims), chance in going.items():
            for arm in (*active, control):
                for won in (0, 1):
                    after = (
                        *table[:arm],
                        (table[arm][0] + won, table[arm][1] + 1),
                        *table[arm + 1 :],
                    )
                    share = (rates[arm] if won else 1 - rates[arm]) / (len(active) + 1)
                    later[after, (active, control), claims] += chance * share
        going = later
        if t in trial.totals:
            going = defaultdict(float)
            for (table, state, claims), chance in later.items():
                left, more, ended = plain_look(trial, trial.totals.index(t), table, state)
                made = (*claims, *more)
                if not ended and t < trial.n:
                    going[table, left, made] += chance
                    continue
                values = {"reject": bool(made), "n_mean": t, "patients_a": table[0][1]}
                values["power"] = any(rates[x] > rates[y] for x, y in made)
                values["familywise"] = any(rates[x] <= rates[y] for x, y in made)
                values |= {f"win_{'abc'[x]}": any(x == y for y, _ in made) for x in arms}
                if trial.after_win == "promote":
                    values |= {f"last_{'abc'[x]}": left == ((), x) for x in arms}
                for name, value in values.items():
                    found[name] += chance * value
    return found


RULE = rl.Posterior(
    [0.85, 0.8, 0.7],
    0.15,
    "control",
    equivalence=0.62,
    equivalence_margin=0.3,
    futility=[None, 0.8, 0.8],
    futility_margin=0.1,
)


@pytest.mark.parametrize("after_win", ["stop", "continue", "promote"])
def test_two_arms_are_exact(after_win):
    trial = rl.Trial(FAIR, 12, looks=3, stopping=RULE, after_win=after_win)
    row, expected = (
        rl.exact(trial, rl.Binary(0.6, 0.4)).summary.iloc[0],
        brute_force(trial, (0.6, 0.4)),
    )
    shared = [name for name in expected if name in row]
    assert row[shared].tolist() == pytest.approx([expected[name] for name in shared], abs=1e-9)


@pytest.mark.parametrize("after_win", ["stop", "continue", "promote"])
def test_three_simulated_arms_are_brute_force(after_win):
    trial, rates = (
        rl.Trial(FAIR, 9, looks=(4, 7), stopping=RULE, after_win=after_win),
        (0.7, 0.7, 0.3),
    )
    row = rl.simulate(trial, rl.Binary(*rates), reps=100_000, seed=1).summary.iloc[0]
    expected = brute_force(trial, rates)
    assert (expected["familywise"] > 0) == (after_win == "promote")
    for name, value in expected.items():
        assert_near(row[name], value, row[f"{name}_se"])


def test_a_real_look_promotes_and_the_new_control_gets_the_controls_share(tmp_path):
    rule = rl.Posterior(0.95, 0.01, "control")
    design = rl.Thompson(0, burn_in=0, control_share=0.6)
    trial = rl.Trial(design, 160, looks=2, stopping=rule, after_win="promote")
    data = log_with([(13, 20), (15, 20), (11, 20), (5, 20)])
    rl.take_look(data, trial).save(tmp_path / "looks.json")
    found = rl.next_allocation(data, trial, record=tmp_path / "looks.json")
    verdicts = ["continues", "promoted", "continues", "replaced as the control"]
    assert found.looks["verdict"].tolist() == verdicts
    assert found.looks["value"][0] == pytest.approx(chances_of_best((14, 8), (16, 6))[0])
    assert found.probabilities == pytest.approx((0.2, 0.6, 0.2, 0))
    row = rl.forecast(data, trial, rl.Binary(0.5, 0.5, 0.5, 0.5), reps=2000).summary.iloc[0]
    assert (row["win_b"], row["familywise"], row["patients_d"]) == (1, 1, 20)
    ended = rl.take_look(data, trial, tmp_path / "looks.json", final=True)
    assert "'B' was declared superior to 'Placebo'" in ended.stopped
    assert rl.analyze(data, trial, record=ended, reps=200).planned.rejects


def test_calibration_scales_a_list_of_thresholds_by_one_factor():
    trial = rl.Trial(FAIR, 45, looks=3, stopping=rl.Posterior([1, 0.99, 0.95]))
    valid = rl.calibrate(trial)
    never, second, last = valid.stopping.superiority
    assert (never, (1 - last) / (1 - second)) == (1, pytest.approx(5))
    assert 0.04 < rl.max_size(replace(valid)) <= 0.05 < rl.max_size(trial)


@pytest.mark.parametrize(
    ("looks", "efficacy", "expected"),
    [
        (3, [3, 3, None], [3, 3, 1.975098]),
        ((150, 225), [np.inf, None, None], [np.inf, 2.339711, 2.011777]),
        (2, [np.inf, None], [np.inf, 1.959964]),
    ],
)
def test_given_bounds_leave_the_rest_to_spend(looks, efficacy, expected, tmp_path):
    rule = rl.Spending(efficacy=efficacy, futility=[None, 0][3 - len(efficacy) :])
    trial = rl.Trial(FAIR, 300, test=rl.Score(0.025, "greater"), looks=looks, stopping=rule)
    trial.save(tmp_path / "trial")
    assert rl.load(tmp_path / "trial") == trial
    assert trial.boundaries["critical"].tolist() == pytest.approx(expected, abs=2e-6)
    assert trial.boundaries["drop_below"].notna().sum() == 1


def test_a_protocols_own_bounds_are_kept_in_a_real_trial_and_scaled_by_calibration():
    rule = rl.Spending(efficacy=[2.4, 1.6])
    trial = rl.Trial(FAIR, 40, test=rl.Score(0.025, "greater"), looks=2, stopping=rule)
    assert rl.take_look(log_from(stage((5, 13), (4, 13))), trial).looks["critical"][0] == 2.4
    valid = rl.calibrate(trial)
    assert np.divide(*valid.stopping.efficacy) == pytest.approx(1.5)
    assert 0.02 < valid.size <= 0.025


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rl.Posterior(futility=0.9, futility_margin=0.1), "versus='control'"),
        (lambda: rl.Posterior(equivalence=0.9), "go together"),
        (lambda: rl.Posterior([0.99, 0.9], [0.1, 0.1, 0.1]), "one for each look"),
        (lambda: rl.Trial(FAIR, 30, looks=2, stopping=RULE), "each of the 2 looks"),
        (
            lambda: rl.Trial(FAIR, 30, looks=2, stopping=rl.Posterior(), after_win="continue"),
            "all arms",
        ),
        (
            lambda: rl.Trial(FAIR, 30, looks=2, stopping=rl.Spending(), after_win="promote"),
            "one control",
        ),
        (lambda: rl.Trial(FAIR, 30, after_win="continue"), "needs a stopping rule"),
        (lambda: rl.Trial(FAIR, 30, count="outcomes"), "needs interim looks"),
        (lambda: rl.Trial(FAIR, 30, update_every="looks"), "needs interim looks"),
        (lambda: rl.Trial(FAIR, 30, looks=3, stopping=RULE, noninferiority=0.1), "leave out"),
        (
            lambda: rl.Trial(
                FAIR, 30, looks=3, stopping=replace(RULE, futility_margin=5), response="binary"
            ),
            "below 1",
        ),
        (lambda: rl.Spending(efficacy=[np.inf, np.inf]), "no look"),
        (lambda: rl.Spending("pocock", efficacy=[3, None]), "shape"),
        (lambda: rl.Trial(FAIR, 30, looks=3, stopping=rl.Spending(efficacy=[3, None])), "3 looks"),
        (lambda: rl.Thompson(floor=0.1, suspend=0.05), "give one"),
    ],
)
def test_a_combination_without_meaning_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


ADAPTR = [
    (
        rl.Trial(
            rl.Thompson(0.5, 0.15, burn_in=0),
            1500,
            better="lower",
            looks=5,
            update_every="looks",
            stopping=rl.Posterior(equivalence=0.85, equivalence_margin=0.07),
        ),
        rl.Binary(0.25, 0.25, 0.32),
        {"reject": (0.056, 0.005), "n_mean": (1082, 8), "patients_c": (214, 4)},
    ),
    (
        rl.Trial(
            rl.Thompson(0.5, burn_in=0, control_share="sqrt"),
            1200,
            better="lower",
            looks=4,
            update_every="looks",
            after_win="promote",
            stopping=rl.Posterior(0.99, versus="control", futility=0.85, futility_margin=0.05),
        ),
        rl.Binary(0.22, 0.25, 0.32, 0.3),
        {
            "n_mean": (850, 3),
            "last_a": (0.561, 0.011),
            "last_b": (0.143, 0.008),
            "last_d": (0.067, 0.006),
        },
    ),
    (
        rl.Trial(
            rl.Thompson(1, 0.2, burn_in=0),
            1000,
            better="lower",
            looks=5,
            count="outcomes",
            update_every="looks",
            stopping=rl.Posterior(0.98),
        ),
        rl.Binary(0.2, 0.28, 0.3, delay=150),
        {"reject": (0.697, 0.01), "n_mean": (822, 5), "patients_a": (416, 4)},
    ),
]


@pytest.mark.parametrize(
    ("trial", "truth", "published"), ADAPTR, ids=["equivalence", "promote", "outcomes"]
)
def test_results_are_those_of_adaptr(trial, truth, published):
    row = rl.simulate(trial, truth, reps=10_000, seed=1).summary.iloc[0]
    for name, (value, error) in published.items():
        assert row[name] == pytest.approx(value, abs=3 * np.hypot(error, row[f"{name}_se"]))
