"""The one way in which kernels are compiled, and what all of them need of the machine."""

import math
import re
import sys
from collections.abc import Callable
from importlib.util import resolve_name
from inspect import getsource
from typing import Any
from zlib import crc32

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

_FLOAT = np.dtype(np.float64)
_RELATIVE_IMPORT = re.compile(r"^from (\.+\w[\w.]*) import", re.MULTILINE)


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """The text of a module and of every module of ours that it has imported, however indirectly."""
    if module not in found and module in sys.modules:
        found[module] = getsource(sys.modules[module])
        for name in _RELATIVE_IMPORT.findall(found[module]):
            _sources(resolve_name(name, sys.modules[module].__package__), found)
    return found


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(function, **{"nogil": True, "error_model": "numpy", **options})


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba, bare or with njit's options, and cache the result where possible.

    numba renews a cached kernel only when its own file changes, though it holds code from others.
    So the name under which it is cached carries a checksum of them all.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    try:
        text = "".join(_sources(function.__module__, {}).values())
        function.__qualname__ += f"_{crc32(text.encode()):08x}"
        return _compile(function, cache=True, **options)
    except (OSError, RuntimeError):  # there is no source, or no folder that numba may write to
        return _compile(function, **options)


def inner(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A kernel that only other kernels call. It compiles sooner, but Python must not call it."""
    if function is None:
        return lambda later: inner(later, **options)
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def aligned(shape: tuple[int, ...], kind: np.dtype[Any] = _FLOAT) -> Any:
    """Zeros that begin at a cache line."""
    size = math.prod(shape) * kind.itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(kind).reshape(shape)


@intrinsic
def fused(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z, rounded once."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, values: builder.fma(*values)
