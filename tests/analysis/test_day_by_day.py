"""The live calls, fed a simulated trial day by day through files, decide as the simulator did."""

import itertools

import numpy as np
import pytest

import rarlab as rl
from rarlab.engine.job import Job
from rarlab.kernels.batch import Status
from tests.live import export, simulated_course
from tests.marks import slow_if

LABELS = "Low", "High", "Placebo"
GREATER, SLOW = rl.Score(0.1, "greater"), rl.Accrual(2, 3, "exponential")
THREE = {"arms": LABELS, "response": "binary"}
CASES = {
    "spending": (
        rl.Trial(
            rl.Thompson(0.5), 48, test=GREATER, looks=3, stopping=rl.Spending(futility=0), **THREE
        ),
        rl.Binary(0.35, 0.65, 0.45, delay=7),
    ),
    "groups": (
        rl.Trial(
            rl.Thompson(floor=0.1),
            48,
            update_every=12,
            looks=4,
            stopping=rl.Posterior(0.9, 0.12),
            **THREE,
        ),
        rl.Binary(0.3, 0.6, 0.5, delay=5, missing=0.15),
    ),
    "accrual": (
        rl.Trial(
            rl.Thompson(burn_in=2),
            45,
            better="lower",
            looks=3,
            stopping=rl.Posterior(0.93, 0.3, "control"),
            **THREE,
        ),
        rl.Binary(0.6, 0.3, 0.5, delay=SLOW, missing=0.1),
    ),
    "promote": (
        rl.Trial(
            rl.Thompson(0.5, burn_in=0, control_share="sqrt", weights="information", suspend=0.1),
            48,
            looks=4,
            count="outcomes",
            update_every="looks",
            after_win="promote",
            stopping=rl.Posterior(0.85, 0.05, "control", futility=0.9, futility_margin=0.1),
            **THREE,
        ),
        rl.Binary(0.6, 0.65, 0.35, delay=4, missing=0.1),
    ),
    "noninferiority": (
        rl.Trial(
            rl.Thompson(control_share="match"),
            45,
            test=GREATER,
            looks=3,
            count="outcomes",
            after_win="continue",
            noninferiority=0.2,
            stopping=rl.Spending(efficacy=[1.6, 1.6, 1.5], futility=[None, 0]),
            **THREE,
        ),
        rl.Binary(0.4, 0.7, 0.5, delay=6),
    ),
    "equivalence": (
        rl.Trial(
            rl.Thompson(0.5),
            48,
            looks=3,
            update_every="looks",
            stopping=rl.Posterior([0.95, 0.9, 0.85], equivalence=0.55, equivalence_margin=0.3),
            **THREE,
        ),
        rl.Binary(0.45, 0.6, 0.5, delay=SLOW),
    ),
    "normal": (
        rl.Trial(
            rl.DBCD("neyman", burn_in=3),
            40,
            test=rl.Wald(0.2),
            looks=(16, 28),
            stopping=rl.Spending("pocock"),
            arms=LABELS[1:],
            response="normal",
        ),
        rl.Normal(0.6, 0, sd=(2, 1), delay=4),
    ),
}


def verdicts(course, trial):
    """Return what the last row of each arm should say."""
    names = {Status.ACTIVE: "not superior", Status.FUTILE: "dropped"}
    if trial.noninferiority:
        names |= {Status.ACTIVE: "not shown to be non-inferior", Status.SUPERIOR: "non-inferior"}
    found = [names.get(Status(int(x)), Status(int(x)).name.lower()) for x in course.status]
    return dict(zip(trial.arms, found, strict=True))


def check_decisions(looks, course, trial):
    promoted = set(looks["arm"][looks["verdict"] == "promoted"])
    assert promoted == {arm for arm, x in zip(trial.arms, course.replaced, strict=True) if x}
    same = {"replaced as the control": "dropped", "promoted": "not superior"}
    last = looks.groupby("arm").last().replace({"verdict": same})
    assert last["verdict"].to_dict().items() <= verdicts(course, trial).items()
    for arm, look in zip(trial.arms, course.decided_at, strict=True):
        assert not look or arm not in last.index or last["look"][arm] == look
    assert looks["n"].max() == len(course.arms)


def is_due(data, trial, record):
    taken = rl.next_allocation(data, trial, record=record).looks["look"].max() if record else 0
    reached = len(data) - sum(data.pending) * (trial.count == "outcomes")
    return reached in trial.totals[taken:-1]


@pytest.mark.parametrize("dated", [False, True], ids=["record", "dates"])
@pytest.mark.parametrize("name", slow_if(lambda name: name not in ("spending", "normal"), CASES))
def test_the_live_calls_decide_as_the_simulator(name, dated, tmp_path):
    trial, scenario = CASES[name]
    trial.save(tmp_path / "protocol.rarlab")
    trial, endings = rl.load(tmp_path / "protocol.rarlab"), set()
    options = {"arms": list(trial.arms), "response": trial.response}
    options |= {"seen": "known_on"} if dated else {}

    def read(course, patients, day=None):
        export(course, trial.arms, patients, day).to_csv(tmp_path / "log.csv", index=False)
        return rl.read_trial(tmp_path / "log.csv", **options)

    for seed in range(6):
        course, record = simulated_course(trial, scenario, seed), None
        size, path = len(course.arms), tmp_path / f"looks-{seed}.json"
        for patients in range(8, size):
            data = read(course, patients)
            if is_due(data, trial, record) and not dated:
                rl.take_look(data, trial, record).save(record := path)
            found = rl.next_allocation(data, trial, record=record)
            assert found.stopped is None
            if course.chances[patients] is not None:
                assert found.probabilities[:-1] == pytest.approx(course.chances[patients], abs=1e-5)
        if size == trial.n and trial.count == "outcomes":
            continue  # its looks may go on while the last outcomes arrive
        if size == trial.n:
            looks = rl.take_look(read(course, size, 10**4), trial, record, final=True).looks
        elif dated:
            looks = rl.next_allocation(read(course, size), trial).looks
        else:
            looks = (record := rl.take_look(read(course, size), trial, record)).looks
        check_decisions(looks, course, trial)
        if size < trial.n:  # the outcomes that come after the stop do not undo it
            later = rl.next_allocation(read(course, size, 10**4), trial, record=record)
            assert later.stopped
            check_decisions(later.looks, course, trial)
        endings.add((size, *course.status))
    assert len(endings) > 1


SITES = "Leeds", "York", "Hull"
DESIGNS = {
    "blocks": (rl.PermutedBlocks(6), {}),
    "random blocks": (rl.PermutedBlocks([3, 6]), {}),
    "saved blocks": (rl.PermutedBlocks(4, ratio=(1, 1, 2)), {"after_drop": "save"}),
    "saved random blocks": (rl.PermutedBlocks([3, 6]), {"after_drop": "save"}),
    "saved coin": (rl.CompleteRandomization(), {"after_drop": "save", "after_win": "continue"}),
    "pooled": (rl.Thompson(0.5), {}),
    "within": (rl.Thompson(0.5, burn_in=1), {"adapt": "within"}),
    "pooled groups": (rl.Thompson(floor=0.1), {"update_every": 8}),
    "groups within": (rl.Thompson(floor=0.1, burn_in=1), {"adapt": "within", "update_every": 8}),
    "at looks": (rl.Thompson(0.5, burn_in=1), {"adapt": "within", "update_every": "looks"}),
}
RULES = {
    "spending": {"test": rl.Score(0.15, "greater"), "stopping": rl.Spending("pocock", futility=0)},
    "posterior": {"stopping": rl.Posterior(0.95, 0.35, "control")},
}
QUICK = ("saved random blocks", "spending", 5), ("groups within", "posterior", 5)


def in_sites(kind, *means, **more):
    """Make the sites differ in level, so that the pooled effect is not the stratified one."""
    parts = {
        x: kind(*np.add(means, y), **more) for x, y in zip(SITES, (-0.25, 0, 0.25), strict=True)
    }
    return rl.Strata(parts, [0.5, 0.3, 0.2])


def check_day_by_day(trial, scenario, dated, seeds=4):
    """Return the simulated trials, which the calls have followed. They take the days in turn."""
    options = {"arms": list(trial.arms), "response": trial.response}
    # A record does not tell what was known when a group began between two looks.
    options |= {"seen": "known_on"} if dated or trial.update_every not in (1, "looks") else {}
    job, courses = Job(trial, scenario), []

    def read(patients, day=None):
        return rl.read_trial(export(course, trial.arms, patients, day), **options)

    for seed in range(seeds):
        course, record = simulated_course(trial, scenario, seed), None
        size = len(course.arms)
        for patients in sorted({*range(8 + seed % 4, size, 4), *course.looks[:-1]}):
            data = read(patients)
            found = rl.next_allocation(data, trial, record=record)
            if record:
                assert ("due now" in found._advice["Next look"]) == (patients in course.looks)
            if patients in course.looks and not dated:
                record = rl.take_look(data, trial, record)
                assert not record.warnings
                found = rl.next_allocation(data, trial, record=record)
            assert found.stopped is None
            assert not any("could not have" in each for each in found.warnings)
            own = (
                found.probabilities[course.strata[patients]]
                if trial.strata
                else found.probabilities
            )
            assert own[course.arms[patients]] > 0
            # The simulator knows the size of a random block, and the log does not.
            if course.chances[patients] is not None and not job.procedure.memory.draws:
                assert own[:-1] == pytest.approx(course.chances[patients], abs=1e-5)
        is_last = len(course.looks) == len(trial.totals)
        data = read(size, 10**4 if is_last else None)
        if dated and not is_last:
            looks = rl.next_allocation(data, trial).looks
        else:
            looks = (record := rl.take_look(data, trial, record)).looks
            assert record.stopped
        check_decisions(looks, course, trial)
        by_look = looks.groupby("look").first()
        assert by_look["n"].tolist() == course.looks
        assert by_look["critical"].tolist() == pytest.approx(
            job.monitoring.columns()["critical"][: len(course.looks)]
        )
        courses.append(course)
    return courses


@pytest.mark.parametrize("dated", [False, True], ids=["record", "dates"])
@pytest.mark.parametrize(
    ("name", "rule", "delay"),
    [
        pytest.param(*each, marks=() if each in QUICK else pytest.mark.slow)
        for each in itertools.product(DESIGNS, RULES, (0, 5))
    ],
)
def test_a_trial_in_strata_decides_as_the_simulator(name, rule, delay, dated):
    design, settings = DESIGNS[name]
    trial = rl.Trial(design, 48, looks=3, strata=SITES, **THREE, **settings, **RULES[rule])
    scenario = in_sites(rl.Binary, 0.28, 0.6, 0.5, delay=delay)
    courses = check_day_by_day(trial, scenario, dated, 10 if name == "saved coin" else 4)
    assert any(each.decided_at.any() for each in courses)
    if trial.after_drop == "save":
        assert any(set(each.looks) - set(trial.totals) for each in courses)


@pytest.mark.slow
@pytest.mark.parametrize("dated", [False, True], ids=["record", "dates"])
@pytest.mark.parametrize("adapt", ["pooled", "within"])
@pytest.mark.parametrize("rule", RULES)
def test_an_urn_with_memory_in_strata_decides_as_the_simulator(rule, adapt, dated):
    kind = {"arms": LABELS[1:], "response": "normal", "strata": SITES, "adapt": adapt}
    trial = rl.Trial(rl.ReinforcedUrn(1), 48, looks=3, **kind, **RULES[rule])
    check_day_by_day(trial, in_sites(rl.Normal, 4.3, 4, delay=4), dated)


@pytest.mark.slow
def test_saved_places_without_strata_decide_as_the_simulator():
    trial = rl.Trial(
        rl.PermutedBlocks(4),
        65,
        arms=[*"ABCD"],
        response="normal",
        looks=4,
        after_drop="save",
        **RULES["spending"],
    )
    for dated in (False, True):
        courses = check_day_by_day(trial, rl.Normal(-0.6, -0.1, 0.3, 0, delay=3), dated, 20)
        assert any(len(set(each.decided_at) - {0, len(each.looks)}) > 1 for each in courses)


def test_hindsight_would_have_changed_these_trials():
    trial, scenario = CASES["spending"]
    changed = 0
    for seed in range(6):
        course = simulated_course(trial, scenario, seed)
        table = export(course, trial.arms, len(course.arms), 10**4)
        then, now = (
            rl.next_allocation(rl.read_trial(table, seen=x), trial) for x in ("known_on", None)
        )
        changed += not np.array_equal(then.looks["verdict"], now.looks["verdict"])
        assert now.warnings[0].startswith("Past looks were worked out from today's outcomes")
        assert not any("today's" in each for each in then.warnings)
    assert changed
