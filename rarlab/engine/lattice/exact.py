"""Exact evaluation: one forward pass over the 2x2 tables serves every scenario and every size."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rarlab.engine.findings import Estimate, Findings
from rarlab.engine.job import Job
from rarlab.engine.lattice.expectations import ERROR, KINDS, SQUARED_ERROR, expected
from rarlab.engine.lattice.layers import layer_size
from rarlab.engine.lattice.passes import Ending, Layer, layers_of, tables_at_looks
from rarlab.engine.lattice.tables import Tables, as_vector, whole_layer
from rarlab.engine.lattice.trimming import focus_on
from rarlab.engine.lattice.values import ending_statuses, values_of
from rarlab.kernels.arrays import Floats, Int8s
from rarlab.model.designs.contract import Design
from rarlab.model.designs.procedure import ChosenBlocks
from rarlab.model.hypothesis import SIDES
from rarlab.model.inference.contract import Test
from rarlab.model.inference.z_tests import Wald
from rarlab.model.responses.binary import BINARY, Binary
from rarlab.model.responses.scenario import Scenario
from rarlab.model.responses.strata import Strata
from rarlab.model.stopping.verdicts import events, is_dropped
from rarlab.model.trial import Trial
from rarlab.support.progress import Report

# Further quantities of `expectations`: the test accepts, or rejects with A behind or ahead.
ACCEPT, BEHIND, AHEAD = range(KINDS + 1, KINDS + 4)


def is_ideal_pair(scenario: Scenario) -> bool:
    """Tell whether it has two binary arms and no stress or strata, as exact evaluation needs."""
    is_pair = scenario.response is BINARY and scenario.arms == 2
    return is_pair and not (scenario.stresses or isinstance(scenario, Strata))


def obstacle(job: Job, source: str = "scenario") -> str | None:
    """Say why this job cannot be evaluated exactly, if it cannot."""
    scenario, procedure, design = job.scenario, job.procedure, job.trial.design
    if scenario.response is not BINARY:
        return f"it needs binary responses, and the {source}'s are {scenario.response}"
    if scenario.arms != 2:
        return f"it needs two arms, and the {source} has {scenario.arms}"
    if scenario.stresses:
        return f"the {source} has {' and '.join(scenario.stresses)}"
    if job.strata:
        return "the 2x2 table of all patients does not show their strata"
    if job.rejection.stratified and job.groups.are_several:
        return "the CMH test needs each block's results, which the final 2x2 table does not show"
    if procedure.chooses_blocks and len(job.sizes) > 1:
        return f"{design} can be computed only at its end"
    if procedure.memory.draws or procedure.memory.learn:
        return f"{design} has hidden state, which the 2x2 table does not determine"
    return None


def require_no_obstacle(job: Job) -> None:
    if reason := obstacle(job):
        raise ValueError(f"exact evaluation is not possible: {reason}. Use simulate or evaluate.")


def enumerate_tables(job: Job, report: Report) -> Findings:
    focus = focus_on(job.n, job.scenario.means)
    if job.monitored:
        return _monitored(job, tables_at_looks(job, focus, report))
    by_size = (
        replace(job, sizes=(n,), tests=(x,)) for n, x in zip(job.sizes, job.tests, strict=True)
    )
    layers = zip(layers_of(job, focus, report), by_size, strict=True)
    return findings_of(job, [expectations(*each, job.scenario.means) for each in layers])


def findings_of(job: Job, by_size: list[Floats]) -> Findings:
    """Collect the `expectations` at each size of a trial without looks."""
    sums = np.zeros((len(job.sizes), AHEAD + 1, len(job.scenario), job.n + 1))
    for into, each in zip(sums, by_size, strict=True):
        into[..., : each.shape[-1]] = each
    allocation = sums[:, ACCEPT:].sum(axis=1).swapaxes(0, 1)
    totals = _summed(sums).transpose(1, 2, 0)
    values = {"reject": np.minimum(totals[BEHIND] + totals[AHEAD], 1), "ahead": totals[AHEAD]}
    values |= _usual_metrics(job, allocation, np.array(job.sizes), totals)
    if isinstance(blocks := job.procedure.blocks, ChosenBlocks):
        values["blocks"] = blocks.expected_number(job.scenario.means)[:, None]
    return Findings(allocation, _without_errors(values), reps=None)


def _monitored(job: Job, found: Iterable[Ending]) -> Findings:
    rates, status = job.scenario.means, ending_statuses(job)
    kinds = 1 + status.shape[1]
    totals = np.zeros((KINDS + kinds, len(rates), len(job.totals)))
    ends = np.zeros((len(rates), len(job.totals), job.n + 1))
    for look, tables, values, waiting in found:
        sums = expected(tables, values.astype(np.int8), kinds, rates, waiting)
        totals[..., look] += _summed(sums)
        ends[:, look, : tables.n + 1] += sums[KINDS:].sum(axis=0)
    # With two arms, no event that is reported depends on the truth.
    flags = {"events": [*events(status, rates[0], job.monitoring.versus_all).values()]}
    flags["drops"] = [*is_dropped(status)]
    by_kind = totals[KINDS + 1 :].transpose(1, 2, 0)[:, :, None]
    kept = {name: (by_kind * each).sum(axis=-1) for name, each in flags.items()} | {"ends": ends}
    allocation, patients = ends.sum(axis=1)[:, None], ends.sum(axis=2) @ job.totals
    metrics = _usual_metrics(job, allocation, patients[:, None], totals.sum(axis=2, keepdims=True))
    kept = {name: each[:, None] for name, each in kept.items()}
    return Findings(allocation, _without_errors(metrics), None, kept)


def _usual_metrics(
    job: Job, allocation: Floats, patients: Floats, totals: Floats
) -> dict[str, Floats]:
    # Wald's identity: each patient on an arm adds that arm's rate, however the arm was chosen.
    rates, on_a = job.scenario.means, _summed(allocation * np.arange(job.n + 1))
    return {
        "total_response": rates[:, :1] * on_a + rates[:, 1:] * (patients - on_a),
        "bias": totals[ERROR],
        "mse": np.maximum(totals[SQUARED_ERROR], 0),
    }


def _summed(values: Floats) -> Floats:
    """Take a running sum, whose rounding does not depend on the zeros that pad smaller sizes."""
    return values.cumsum(axis=-1)[..., -1]


def _without_errors(values: dict[str, Floats]) -> dict[str, Estimate]:
    return {name: Estimate(value, np.zeros_like(value)) for name, value in values.items()}


def expectations(layer: Layer, job: Job, rates: Floats) -> Floats:
    """Return the sums of `expected`, with the tables in the kinds ACCEPT, BEHIND and AHEAD."""
    sums = (
        expected(tables, _kinds(job, tables, layer.waiting), 4, rates, layer.waiting)
        for tables in layer.parts
    )
    return np.sum(list(sums), axis=0)


def _kinds(job: Job, tables: Tables, waiting: Callable[[], None]) -> Int8s:
    criterion, lead = job.rejection, job.test.lead(BINARY)
    if SIDES[job.test.alternative]:  # `with_claims` knows the direction
        rejects = values_of(criterion.evidence, tables, waiting) > criterion.threshold
        return 1 + rejects.view("i1")
    values = values_of(lead, tables, waiting)
    ahead = values > 0
    if lead.code is criterion.evidence.code:  # the evidence is |z|, and needs no pass of its own
        evidence = np.abs(values, out=values)
    else:
        evidence = values_of(criterion.evidence, tables, waiting)
    rejects = evidence > criterion.threshold
    return 1 + rejects.view("i1") + (rejects & ahead).view("i1")


def final_weights(design: Design, n: int, report: Report) -> Floats:
    """Return the weight of each table at the end of a trial."""
    job = Job(Trial(design, n, test=Wald()), Binary(0.5, 0.5))
    require_no_obstacle(job)
    return functools.reduce(np.add, map(as_vector, next(layers_of(job, focus_on(n), report)).parts))


def rejections(test: Test, n: int) -> Floats:
    """Return 1 for each final table at which the test rejects, and 0 for the rest."""
    criterion, tables = test.rejection(BINARY), whole_layer(n, np.ones(layer_size(n)))
    values = values_of(criterion.evidence, tables, lambda: None)
    return np.greater(values, criterion.threshold, out=values)
