"""What the author of a new design, test or stopping rule imports.

docs/extending.md has an example of each.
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
