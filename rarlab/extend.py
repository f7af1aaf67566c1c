"""What the author of a new design, test or stopping rule imports.

docs/extending.md has an example of each.
"""

from rarlab.kernels.arrays import Matrix, Vector
from rarlab.kernels.batch import TIE, Arm, Batch, Status, arm_at, is_active
from rarlab.kernels.compiling import inlined, separate
from rarlab.kernels.kernel import Kernel, batch_kernel, kernel
from rarlab.kernels.vectormath import exp, log, normal_cdf
from rarlab.model.designs.contract import Design, checked_burn_in
from rarlab.model.designs.procedure import ANY_RESPONSE, Procedure
from rarlab.model.inference.contract import PValueTest, Test
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.stopping.contract import Criterion, Monitoring, Schedule, Stopping
from rarlab.support import checks

__all__ = [
    "ANY_RESPONSE",
    "TIE",
    "Arm",
    "Batch",
    "Criterion",
    "Design",
    "Kernel",
    "Matrix",
    "Monitoring",
    "PValueTest",
    "Procedure",
    "Schedule",
    "Status",
    "Stopping",
    "Test",
    "Vector",
    "ZStatisticTest",
    "arm_at",
    "batch_kernel",
    "checked_burn_in",
    "checks",
    "exp",
    "inlined",
    "is_active",
    "kernel",
    "log",
    "normal_cdf",
    "separate",
]
