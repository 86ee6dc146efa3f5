"""The one way in which kernels are compiled, and what all of them need of the machine.

Start at `kernels.py`. `pipeline.py` and `lowering.py` make compiling quick, and `cache.py` rare.
"""

from .fma import Intrinsic, fused, multiply_add, remainder, write_multiply_add
from .kernels import by_class, inlined, inner, kernel, outer, part
from .records import Record, Table, aligned

__all__ = [
    "Intrinsic", "Record", "Table", "aligned", "by_class", "fused", "inlined", "inner",
    "kernel", "multiply_add", "outer", "part", "remainder", "write_multiply_add",
]  # fmt: skip
