"""Records with named fields that Python and the kernels both read, and change in place.

Kernels write `state.time`. Python writes `state["time"]` where it runs often, since that is faster.
"""

import numpy as np
from numpy.typing import DTypeLike, NDArray

Record = np.record
Records = NDArray[Record]


def record_type(**fields: type | tuple[type, int]) -> DTypeLike:
    """The dtype of such records. A field must not be named as NumPy's own, such as `mean`."""
    return np.dtype((Record, list(fields.items())), align=True)
