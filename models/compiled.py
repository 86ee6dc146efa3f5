"""The one way in which kernels are compiled, and what all of them need of the machine."""

import math
import re
import sys
from collections.abc import Callable, Sequence
from importlib.util import resolve_name
from inspect import get_annotations, getsource
from operator import itemgetter
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Protocol,
    Self,
    SupportsIndex,
    TypeVar,
    cast,
    get_args,
    overload,
)
from zlib import crc32

import numba
import numpy as np
from numba import types
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

Item = TypeVar("Item")
Intrinsic = tuple[Signature, Callable[..., object]]  # its types, and what writes its LLVM code
_RELATIVE_IMPORT = re.compile(r"^from (\.+\w[\w.]*) import", re.MULTILINE)


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """The text of a module and of every module of ours that it has imported, however indirectly."""
    if module not in found and module in sys.modules:
        found[module] = getsource(sys.modules[module])
        for name in _RELATIVE_IMPORT.findall(found[module]):
            _sources(resolve_name(name, sys.modules[module].__package__), found)
    return found


def _compile(function: Callable[..., Any], **options: object) -> Any:
    return numba.njit(function, **{"nogil": True, "error_model": "numpy", **options})


def kernel(function: Callable[..., Any] | None = None, **options: object) -> Any:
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


def inner(function: Callable[..., Any] | None = None, **options: object) -> Any:
    """A kernel that only other kernels call. It compiles sooner, but Python must not call it."""
    if function is None:
        return lambda later: inner(later, **options)
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


# Kernels and their parts that allocate nothing, so that numba's counting of references is off.
# A part would inherit its caller's choice of inlining if it made none.
_F = TypeVar("_F")
outer: Callable[[_F], _F] = kernel(_nrt=False, no_cfunc_wrapper=True)
part: Callable[[_F], _F] = inner(_nrt=False, forceinline=False)
inlined: Callable[[_F], _F] = inner(_nrt=False, forceinline=True)


def aligned(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that begin at a cache line."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(kind).reshape(shape)


class Table(Protocol[Item]):
    """A NumPy array of records, as mypy should see it. The name of a field gives its column."""

    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: SupportsIndex) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    @overload
    def __getitem__(self, index: str) -> NDArray[Any]: ...
    def __setitem__(self, index: int, item: Item) -> None: ...


def _field(name: str) -> property:
    """Many times faster than the attributes of `np.record`."""
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


if TYPE_CHECKING:
    _Void = object  # NumPy's stubs forbid what NumPy allows: a subclass of np.void
else:
    _Void = np.void


class Record(_Void):
    """Declares a NumPy record, whose fields both kernels and Python read as attributes.

    A field is an `int` or a `float` of 64 bits, or `Annotated[type, dtype]`, or for an array
    `Annotated[type, dtype, shape]`. Fields lie in order, inherited ones first, aligned as in C.
    """

    DTYPE: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        plain = {int: np.int64, float: np.float64}
        bases = [base for base in reversed(cls.__mro__) if Record in base.__mro__[1:]]
        hints = [hint for base in bases for hint in get_annotations(base).items()]
        fields = [(name, *(get_args(hint)[1:] or [plain[hint]])) for name, hint in hints]
        cls.DTYPE = np.dtype((cls, np.dtype(fields, align=True)))
        for name, _ in hints:
            setattr(cls, name, _field(name))

    @classmethod
    def zeros(cls, count: int) -> Table[Self]:
        """So many records, from the start of a cache line. Memory is taken only as they fill."""
        return cast(Table[Self], aligned((count,), cls.DTYPE))

    @classmethod
    def grid(cls, rows: int, columns: int) -> Table[Table[Self]]:
        """The same in two dimensions."""
        return cast(Table[Table[Self]], aligned((rows, columns), cls.DTYPE))

    @classmethod
    def table(cls, rows: Sequence[tuple[float, ...]]) -> Table[Self]:
        """Records with these values of their fields."""
        return cast(Table[Self], np.array(rows, cls.DTYPE))


@intrinsic
def fused(_: object, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """x * y + z, rounded once."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, values: builder.fma(*values)
