"""Tests that belong to one kind of response, and read the statistics that it keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from rarlab.kernels.arrays import Cube, Matrix
from rarlab.kernels.batch import Batch
from rarlab.kernels.kernel import Kernel, batch_kernel, name_of
from rarlab.kernels.statistics import SET_ASIDE
from rarlab.model.inference.cmh import summed_evidence
from rarlab.model.inference.contract import OWN_TESTS
from rarlab.model.inference.z_tests import ZStatisticTest
from rarlab.model.responses.contract import Response, response_of

# From a batch, its own fields, an arm, a lane and the gap to the three numbers of `Test.parts`.
Comparison = Callable[[Batch, Cube, int, int, float], tuple[float, float, float]]


class Kernels(NamedTuple):
    z: Kernel
    parts: Kernel


def kernels_of(compare: Comparison) -> Kernels:
    def z(batch: Batch, out: Matrix, side: float, null: float, own_fields: float) -> None:
        own = batch.cells[len(batch.cells) - int(own_fields) + SET_ASIDE :]
        for arm in range(batch.arms - 1):
            for lane in range(batch.width):
                lead, variance, _ = compare(batch, own, arm, lane, null)
                out[arm, lane] = summed_evidence(lead, variance, side)

    def parts(batch: Batch, out: Matrix, null: float, own_fields: float) -> None:
        own = batch.cells[len(batch.cells) - int(own_fields) + SET_ASIDE :]
        for arm in range(batch.arms - 1):
            for lane in range(batch.width):
                found = compare(batch, own, arm, lane, null)
                for part in range(3):
                    out[part * batch.arms + arm, lane] += found[part]

    name = name_of(compare)
    return Kernels(batch_kernel(z, f"z_{name}"), batch_kernel(parts, f"parts_{name}"))


@dataclass(frozen=True)
class OwnTest(ZStatisticTest):
    """The one test of its `response`. `alpha`, `alternative` and `critical` are as in `Wald`."""

    takes_margin = True
    response: ClassVar[Response]
    _kernels: ClassVar[Kernels]

    def __init_subclass__(cls) -> None:
        OWN_TESTS.setdefault(cls.response, cls)

    def against(self, response: str, gap: float) -> Kernel:
        response_of(response).require(self.response, f"the {self.full_name}", "leave out test")
        return self._kernels.z.given(null=gap)

    def parts(self, response: str, gap: float) -> Kernel:
        self.against(response, gap)
        return self._kernels.parts.given(null=gap)
