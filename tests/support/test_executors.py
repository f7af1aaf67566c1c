import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from scipy import stats

import rarlab as rl
from rarlab import cli
from rarlab.support import executors

TRUTH = rl.Binary([0.7, 0.4], 0.4)
COSTS = {"failure_cost": [2, 5], "block_cost": [0.01, 0.1]}


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_a_cluster_gives_the_same_bits(client):
    @rl.rule(burn_in=1)
    def own(s_a, n_a, s_b, n_b):
        return 0.5 + 0.4 * (s_a / n_a - s_b / n_b)

    designs = {"own": own, "solved": rl.solve_crdp(30), "blocked": rl.solve_blocked(30, 4, 0.01)}
    call = {"n": 30, "reps": 70_000, "seed": 1}
    there = rl.simulate(designs, TRUTH, executor=client, **call)
    assert_same(there.summary, rl.simulate(designs, TRUTH, **call).summary)
    call = {"n": 20, "reps": 3_000, "seed": 1}
    there = rl.sweep(rl.solve_blocked, COSTS, TRUTH, executor=client, **call)
    assert_same(there, rl.sweep(rl.solve_blocked, COSTS, TRUTH, **call))


@pytest.mark.slow
def test_a_cluster_draws_from_any_distribution_and_keeps_every_trial(client):
    truth = rl.Continuous(stats.lognorm(1), [0, 0, 1, 5])
    call = {"n": 12, "reps": 70_000, "seed": 1, "replicates": True}
    there = rl.simulate(rl.PermutedBlocks(2), truth, executor=client, **call)
    assert_same(there.replicates, rl.simulate(rl.PermutedBlocks(2), truth, **call).replicates)


def test_a_result_may_be_slow_to_fetch(client):
    class SlowToFetch:
        def __reduce__(self):
            time.sleep(0.3)
            return int, (7,)

    def give_up():
        assert next(waits) < 300

    waits = itertools.count()
    assert list(executors.map_in_order(SlowToFetch, [()], give_up, client)) == [7]


def test_a_policy_travels_to_each_worker_once(client):
    def received():
        return client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total)

    before = received()
    rl.simulate(rl.solve_crdp(60), TRUTH, n=60, reps=300_000, executor=client)
    assert max(count - before[worker] for worker, count in received().items()) <= 1


@pytest.mark.slow
def test_a_report_on_a_scheduler_scores_the_same(client, tmp_path):
    def tasks():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def scorecard(*options):
        arguments = ["report", "dey", "-p", "quick", "True", "-o", str(tmp_path), *options]
        assert CliRunner().invoke(cli.main, arguments).exit_code == 0
        return (tmp_path / "dey.scorecard.csv").read_text("utf-8")

    before = tasks()
    assert scorecard("--scheduler", client.scheduler.address) == scorecard()
    assert tasks() > before
    executors.connect(client.scheduler.address).close()
    failed = CliRunner().invoke(cli.main, ["report", "dey", "--scheduler", "nonsense://x"])
    assert "cannot reach the Dask scheduler" in failed.output


@pytest.mark.slow
def test_a_worker_may_die_midway(client):
    killed, call = [], {"n": 50, "reps": 2_000_000, "seed": 1}

    def kill_one(done):
        if 0 < done < 0.5 and not killed:
            killed.append(next(iter(client.run(os.getpid).values())))
            os.kill(killed[0], 9)

    there = rl.simulate(rl.DBCD(), TRUTH, executor=client, progress=kill_one, **call)
    assert killed
    assert_same(there.summary, rl.simulate(rl.DBCD(), TRUTH, **call).summary)


def test_a_sweep_is_each_cells_own_evaluation_on_processes_too():
    grid, call = {"gamma": [0.1, 0.3], "zeta": [0, 0.2]}, {"n": 20, "seed": 1}
    table = rl.sweep(rl.YiWang, grid, TRUTH, **call)
    assert table[["gamma", "zeta"]][::2].to_numpy().tolist() == [
        [0.1, 0],
        [0.1, 0.2],
        [0.3, 0],
        [0.3, 0.2],
    ]
    own = rl.exact(rl.YiWang(0.3, 0), TRUTH, n=20).summary
    assert table["reject"][4:6].tolist() == own["reject"].tolist()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = rl.sweep(
            lambda gamma, zeta: rl.YiWang(gamma, zeta), grid, TRUTH, executor=pool, **call
        )
    assert_same(there, table)


def test_a_sweep_resumes_and_never_reuses_other_settings(tmp_path):
    def run(make=rl.solve_blocked, truth=TRUTH, **more):
        return rl.sweep(make, COSTS, truth, **{"n": 16, "reps": 500, "folder": tmp_path} | more)

    def kept():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.json")}

    def interrupt(done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    early, resumed = kept(), run()
    assert len(early) == 2
    assert early.items() < kept().items()
    seed = resumed["seed"][0]
    assert_same(resumed, run(folder=None, seed=seed))
    next(iter(early)).write_text("{")
    assert_same(run(), resumed)
    changes = [{"n": 18}, {"reps": 600}, {"seed": 5}, {"test": rl.CMH(0.2)}]
    changes.append({"truth": rl.Binary([0.7, 0.4], 0.4, drift=0.1)})
    changes += [
        {"make": lambda step=step, **x: rl.solve_blocked(16, block_step=step, **x)}
        for step in (1, 3)
    ]
    for change in changes:
        assert_same(run(**change), run(**{"seed": seed, "folder": None} | change))


@pytest.mark.parametrize(
    ("make", "grid", "message"),
    [
        (rl.YiWang(), {"gamma": [0.1]}, "class or a function"),
        (rl.YiWang, {"gama": [0.1]}, "gama"),
        (rl.YiWang, {"gamma": 0.1}, "list of values"),
        (rl.YiWang, {"gamma": [0.1, 2]}, r"at \{'gamma': 2\}: gamma must"),
        (rl.YiWang, {"gamma": range(400), "eta": range(400)}, "100,000"),
        (rl.SMLE, {"target": [lambda mean_a, mean_b: 0.5]}, "leave out folder"),
    ],
)
def test_mistakes_in_a_sweep_are_explained(make, grid, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        rl.sweep(make, grid, TRUTH, n=10, folder=tmp_path)


def test_a_client_that_has_closed_is_replaced(client, monkeypatch):
    first = executors.connect(address := client.scheduler.address)
    assert executors.connect(address) is first
    first.close()
    monkeypatch.setenv(executors.SCHEDULER, address)
    assert list(executors.map_in_order(abs, [(-3,)], lambda: None, None)) == [3]
    executors.connect(address).close()
