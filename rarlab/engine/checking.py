"""The one check that a trial can run under a scenario. Every `Job` makes it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rarlab.model.trial import check_first_look, check_margins
from rarlab.support.messages import Refusal, Setting, the_design

if TYPE_CHECKING:
    from rarlab.engine.job import Job


def check_job(job: "Job") -> None:
    """Refuse what the design or the test cannot do, with the reason."""
    design, procedure = job.trial.design, job.procedure
    for size, test in zip(job.sizes, job.tests, strict=True):
        test.check(size, job.scenario.arms, job.scenario.response)
    _ = job.rejection, job.strata
    if (first := job.sizes[0]) < procedure.fewest_patients[0]:
        raise Refusal(
            f"n={first} is too small for ", the_design(design), f": {procedure.fewest_patients[1]}"
        )
    if first < (least := procedure.smallest_n(job.scenario.arms)):
        raise Refusal(
            f"n={first} is below the burn-in of ",
            the_design(design),
            f": burn_in={procedure.burn_in} per arm needs n of at least {least}",
        )
    job.scenario._check_size(job.n)
    check_margins(job.trial, job.scenario.response)
    late = [Setting(x, spelled=x) for x in ("delay", "missing") if x in job.scenario.stresses]
    if late and (reason := procedure.refuses.late_responses):
        either: Sequence[str | Setting] = [late[0], " or ", late[1]] if late[1:] else late
        raise Refusal(the_design(design), " cannot run with ", *either, f": {reason}")
    if job.monitored:
        _check_looks(job)
    if job.keep.histories and len(job.sizes) > 1:
        raise ValueError("histories needs a single n: each history shows the whole trial")


def _check_looks(job: "Job") -> None:
    _ = job.monitoring
    check_first_look(job.trial, job.scenario.arms)
    by_blocks = job.rejection.stratified and job.groups.are_several
    if by_blocks and job.scenario.delay and len(job.totals) > 1:
        raise ValueError(
            "CMH cannot run with both interim looks and a delay, since a block would be closed "
            "before its responses are seen: use Score"
        )
    if job.rejection.stratified and job.has_own_looks and job.trial.update_every == "looks":
        raise ValueError(
            "CMH needs groups that end with known patients, and these looks have none: use Score"
        )
