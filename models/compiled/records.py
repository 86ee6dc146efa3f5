"""Memory that kernels and Python share: aligned arrays, and records with named fields."""

import math
from collections.abc import Sequence
from inspect import get_annotations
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

import numpy as np
from numpy.typing import DTypeLike, NDArray

Item = TypeVar("Item")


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
