"""A stopping rule with a criterion of its own, written through `rarlab.extend` alone."""

import importlib
import math
from collections import defaultdict
from dataclasses import dataclass

import pytest

import rarlab as rl
from rarlab import extend
from rarlab.extend import Batch, Criterion, Matrix, Monitoring, Status, Stopping, batch_kernel
from rarlab.reports import rule_table
from tests.monitored import log_of
from tests.truth import assert_within_errors


@dataclass(frozen=True)
class Margins(Stopping):
    """An arm wins by a lead in its rate, and is equivalent if the rates are close."""

    lead: float = 0.45
    gap: float = 0.1

    def monitoring(self, trial, response, arms):
        criteria = [
            Criterion(Status.SUPERIOR, "above", self.lead),
            Criterion(Status.EQUIVALENT, "below", self.gap, score=1),
        ]
        return Monitoring(_lead_and_gap, ["lead", "gap"], criteria)


@batch_kernel
def _lead_and_gap(batch: Batch, out: Matrix) -> None:
    control = batch.arms - 1
    for arm in range(control):
        for lane in range(batch.width):
            lead = batch.total[arm, lane] / batch.observed[arm, lane]
            lead -= batch.total[control, lane] / batch.observed[control, lane]
            out[arm, lane], out[batch.arms + arm, lane] = lead, abs(lead)


TRIAL = rl.Trial(rl.PermutedBlocks(2), 24, looks=3, stopping=Margins())
TRUTH = rl.Binary(0.6, 0.4)


def by_enumeration():
    """Each look adds four patients to each arm, so the lead in successes is all that matters."""
    step = defaultdict(float)
    for a in range(5):
        for b in range(5):
            ways = math.comb(4, a) * math.comb(4, b)
            step[a - b] += ways * 0.6**a * 0.4 ** (4 - a) * 0.4**b * 0.6 ** (4 - b)
    going, found = {0: 1.0}, defaultdict(list)
    for each in (4, 8, 12):
        later = defaultdict(float)
        for lead, chance in going.items():
            for more, of_step in step.items():
                later[lead + more] += chance * of_step
        found["superiority"].append(sum(p for x, p in later.items() if x / each > 0.45))
        found["equivalence"].append(sum(p for x, p in later.items() if abs(x) / each < 0.1))
        going = {x: p for x, p in later.items() if x / each <= 0.45 and abs(x) / each >= 0.1}
    return found


def test_it_runs_exact_and_simulated():
    expected, exact = by_enumeration(), rl.exact(TRIAL, TRUTH).looks
    for name, chances in expected.items():
        assert exact[name].tolist() == pytest.approx(chances, abs=1e-12)
    assert_within_errors(rl.simulate(TRIAL, TRUTH, seed=1).looks, exact, list(expected))


def test_it_runs_on_a_log_and_is_written_down():
    trial = rl.Trial(rl.PermutedBlocks(3), 24, looks=2, stopping=Margins(), arms=3)
    found = rl.next_allocation(log_of("abz" * 4, "111010101000"), trial)
    assert found.looks[["gap", "verdict"]].to_numpy().tolist() == [[0, "equivalent"]] * 2
    assert "for equivalence" in found.stopped
    assert trial.boundaries["equivalent_below"].tolist() == [0.1, 0.1]
    assert rule_table(TRIAL, TRUTH).iloc[0, 1:].tolist() == ["lead > 0.45", "gap < 0.1"]
    text = rl.compare(TRIAL, TRUTH, calibrate=False).methods()
    assert "dropped as equivalent if its gap was below 0.1" in text
    with pytest.raises(ValueError, match="give its class level and at_level"):
        rl.calibrate(TRIAL)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("designs.contract", ["Design", "checked_burn_in"]),
        ("designs.procedure", ["Procedure", "ANY_RESPONSE"]),
        ("kernels.batch", ["TIE", "Arm"]),
        ("kernels.kernel", ["kernel"]),
        ("support", ["checks"]),
    ],
)
def test_the_earlier_imports_still_work(module, names):
    found = importlib.import_module(f"rarlab.{module}")
    assert [getattr(found, name) for name in names] == [getattr(extend, name) for name in names]


def test_a_design_may_call_its_method_by_the_earlier_name():
    class Earlier(extend.Design):
        def _procedure(self, response, arms):
            return rl.YiWang().procedure(response, arms)

    assert Earlier().probabilities((3, 1), (5, 4)).tolist() == [0.75, 0.25]


def test_a_subclass_does_not_stop_files_from_loading(tmp_path):
    own = type("Own", (rl.Score,), {"__module__": "rarlab.model.inference.own"})
    (trial := rl.Trial(rl.YiWang(), 20, test=rl.Score())).save(tmp_path / "trial")
    assert rl.load(tmp_path / "trial") == trial
    with pytest.raises(TypeError, match="holds code of your own"):
        rl.Trial(rl.YiWang(), 20, test=own()).save(tmp_path / "trial")
