"""The decorators that make kernels, which Python calls, and the parts that kernels call."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types import IntegerLiteral
from numba.extending import overload

from .cache import KernelCache, checksum
from .pipeline import QuickCompiler, RolledCompiler

# The pipeline and the cache reach into numba. Any later version compiles and caches in its own way.
_KNOWN = numba.version_info.short <= (0, 68)
_USUAL = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Compiled(CPUDispatcher):
    def get_call_template(self, arguments: Sequence[object], keywords: object) -> Any:
        """numba would compile anew for each whole number that a caller spells out."""
        if not self.targetoptions.get("forceinline"):
            arguments = [x.literal_type if isinstance(x, IntegerLiteral) else x for x in arguments]
        return super().get_call_template(arguments, keywords)


class CachedKernel(_Compiled):
    """A kernel that one process compiles for all."""

    def enable_caching(self) -> None:
        self._cache = KernelCache(self.py_func)

    def compile(self, signature: object) -> Any:
        if signature in self.overloads or not isinstance(self._cache, KernelCache):
            return super().compile(signature)
        with global_compiler_lock, self._cache.turn():
            return super().compile(signature)


def _compile(
    function: Callable[..., Any], cache: bool = False, unroll: bool = True, **options: object
) -> Any:
    if not _KNOWN:
        return numba.jit(function, cache=cache, **_USUAL | options)
    kind, compiler = (
        CachedKernel if cache else _Compiled,
        QuickCompiler if unroll else RolledCompiler,
    )
    compiled = kind(function, targetoptions=_USUAL | options, pipeline_class=compiler)
    if cache:
        compiled.enable_caching()
    return compiled


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba, bare or with njit's options, and cache the result where possible.

    With `unroll=False` it compiles sooner, and its loops and those of its parts stay as written.

    numba renews a cached kernel only when its own file changes, though it holds code from others.
    So the name under which it is cached carries a checksum of them all.
    """
    if function is None:
        return lambda later: kernel(later, **options)
    with suppress(OSError, RuntimeError):  # no source, or no folder that numba may write to
        function.__qualname__ += f"_{checksum(function.__module__):08x}"
        return _compile(function, cache=True, **options)
    return _compile(function, **options)


def inner(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A kernel that only other kernels call. It compiles sooner, but Python must not call it."""
    if function is None:
        return lambda later: inner(later, **options)
    return _compile(function, no_cpython_wrapper=True, **options)


def by_class(parts: Mapping[type, Any]) -> Any:
    """The part for the class of the first argument, a NamedTuple. No other is compiled."""

    def stand_in(*_: object) -> None:
        raise TypeError("only a kernel can call this")

    options = _USUAL | ({"pipeline_class": QuickCompiler} if _KNOWN else {})
    chosen = overload(stand_in, jit_options=options, strict=False)
    chosen(lambda *given: parts[given[0].instance_class].py_func)
    return stand_in


# Kernels and their parts that allocate nothing, so that numba's counting of references is off.
# A part would inherit its caller's choice of inlining if it made none.
_F = TypeVar("_F")
outer: Callable[[_F], _F] = kernel(_nrt=False)
part: Callable[[_F], _F] = inner(_nrt=False, forceinline=False)
inlined: Callable[[_F], _F] = inner(_nrt=False, forceinline=True)
