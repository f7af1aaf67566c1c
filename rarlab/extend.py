"""What the author of a new design, test or stopping rule imports.

docs/extending.md has an example of each. The tools for compiled code have these parameters.

Arm
    One arm of one trial: the patients `allocated`, the responses `observed`, their `total`, the
    `squares` of their deviations from their mean if they are continuous, and a design's `memory`.
Batch
    Many trials side by side, one to a lane. It has `arms` arms, and `width` lanes in use.
    `allocated`, `observed`, `total`, `squares` and `memory` are as in `Arm`, at [arm, lane].
    `latest` is a continuous response that has just arrived, or NaN. `noise` has a fresh uniform
    number at arm 0, for a design that draws one. `status` is a `Status`, and `decided_at` is the
    look that set it, or 0. For an arm that was made the control, `replaced` is 1 + the control
    before it. `in_rows` and `cells` are the engine's own.
arm_at, is_active
    Read the place `arm` of the trial in `lane` of a `batch`. Both count from 0.
control_of
    Gives the place of the control of the trial in `lane` of a `batch`.
normalize
    Turns `weights`, at [arm, lane] of a `batch`, into probabilities, in place.
exp, log, normal_cdf
    Fast versions for compiled code, of a number `x`, or of a standard normal value `z`.
inlined, separate
    Let kernels call a `function`. Give `allocates=True` if it creates arrays.
kernel, batch_kernel, allocating_kernel
    Make a `Kernel` of a `function`. If that is a closure, `name` tells it from the others of its
    kind. `allocates` is as in `inlined`.
Kernel
    It holds compiled `code`, the values of its `settings`, and their `places` in the call. With
    `mirrored_from`, it sees each response subtracted from that. `users_name` names a user's
    function in errors. Its method `given` fills in settings by name.
"""

from rarlab.kernels.arrays import Int8s, Int32s, Int64s, Matrix, Vector
from rarlab.kernels.batch import TIE, Arm, Batch, Status, arm_at, control_of, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Kernel, allocating_kernel, batch_kernel, kernel
from rarlab.kernels.vectormath import exp, log, normal_cdf
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import ANY_RESPONSE, FixedBlocks, Memory, Procedure, Refusals
from rarlab.model.hypothesis import Hypothesis
from rarlab.model.inference.contract import PValueTest, Test
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.responses.scenario import Scenario
from rarlab.model.stopping.contract import Criterion, Monitoring, Schedule, Stopping
from rarlab.support import checks

__all__ = [
    "ANY_RESPONSE",
    "TIE",
    "Arm",
    "Batch",
    "Criterion",
    "Design",
    "FixedBlocks",
    "Hypothesis",
    "Int8s",
    "Int32s",
    "Int64s",
    "Kernel",
    "Matrix",
    "Memory",
    "Monitoring",
    "PValueTest",
    "Procedure",
    "Refusals",
    "Scenario",
    "Schedule",
    "Status",
    "Stopping",
    "Test",
    "Vector",
    "ZStatisticTest",
    "allocating_kernel",
    "arm_at",
    "batch_kernel",
    "checked_burn_in",
    "checks",
    "control_of",
    "exp",
    "inlined",
    "is_active",
    "kernel",
    "log",
    "normal_cdf",
    "separate",
]
