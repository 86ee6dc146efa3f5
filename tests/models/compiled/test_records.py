from typing import Annotated

import numpy as np
from numba import njit

from queuebounds.models.compiled import Record


def test_a_record_is_laid_out_as_in_c_and_shared_with_kernels():
    class Sample(Record):
        flag: Annotated[int, np.uint32]
        weight: float
        pair: Annotated[np.ndarray, np.float32, (1, 3)]
        count: int

    @njit
    def fill(sample):
        sample.count, sample.pair[0, 2] = 7, sample.weight

    assert [offset for _, offset in Sample.DTYPE.fields.values()] == [0, 8, 16, 32]
    samples = Sample.zeros(2)
    samples[1].weight = 2.5
    fill(samples[1])
    assert (samples["count"].tolist(), samples[1].pair.tolist()) == ([0, 7], [[0, 0, 2.5]])
