"""Shorter input for LLVM from functions that count no references. It means the same as numba's.

numba copies each variable to memory, and each array again whenever it is indexed. Writing those
copies, and then LLVM's removing them, would take much of the time to compile.
"""

from collections import Counter
from functools import reduce
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import analysis, cgutils, lowering
from numba.core.compiler_machinery import register_pass
from numba.core.ir import Assign
from numba.core.typed_passes import IRLegalization, NativeLowering
from numba.np.arrayobj import load_item, store_item

_ZERO = cgutils.intp_t(0)


class _Place(NamedTuple):
    """What an index selects: where it begins, and its shape, which is empty for an element."""

    pointer: ir.Value
    shape: list[ir.Value]


def _indices(index: types.Type) -> list[types.Type]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _is_plain(array: types.Type, index: types.Type) -> bool:
    """Whether the array is contiguous, and indexed by integers and at most a last slice a:b."""
    parts = _indices(index)
    if parts and isinstance(parts[-1], types.SliceType) and not parts[-1].has_step:
        parts[-1] = types.intp
    contiguous = isinstance(array, types.Array) and array.layout == "C"
    return contiguous and bool(parts) and all(isinstance(x, types.Integer) for x in parts)


class _Lower(lowering.Lower):
    def init(self) -> None:
        """numba keeps a value out of memory only within a block; we do wherever it is in force."""
        lowering.BaseLower.init(self)
        assigned = [
            (label, x.target.name)
            for label, block in self.blocks.items()
            for x in block.find_insts(Assign)
        ]
        counts = Counter(name for _, name in assigned)
        homes = {name: label for label, name in assigned if counts[name] == 1}
        before = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        for label, names in analysis.compute_use_defs(self.blocks).usemap.items():
            for name in names & homes.keys():
                if not (homes[name] < label and homes[name] in before.get(label, ())):
                    del homes[name]  # blocks are written in the order of their labels
        self._singly_assigned_vars, self._blk_local_varmap = set(homes), dict[str, ir.Value]()

    def _value(self, variable: Any, kind: types.Type) -> ir.Value:
        own = self.loadvar(variable.name), self.typeof(variable.name)
        return self.context.cast(self.builder, *own, kind)

    def _field(self, kind: types.Type, value: ir.Value, name: str) -> ir.Value:
        return self.context.data_model_manager[kind].get(self.builder, value, name)

    def _within(self, bound: ir.Value, low: ir.Value, size: ir.Value) -> ir.Value:
        """A slice's bound, moved to lie from `low` to `size`."""
        builder, bound = self.builder, self._wrapped(bound, size)
        bound = builder.select(builder.icmp_signed("<", bound, low), low, bound)
        return builder.select(builder.icmp_signed(">", bound, size), size, bound)

    def _wrapped(self, index: ir.Value, size: ir.Value) -> ir.Value:
        negative = self.builder.icmp_signed("<", index, _ZERO)
        return self.builder.select(negative, self.builder.add(index, size), index)

    def _place(self, kind: types.Array, array: ir.Value, by: types.Type, index: ir.Value) -> _Place:
        builder, parts = self.builder, _indices(by)
        values = (
            cgutils.unpack_tuple(builder, index) if isinstance(by, types.BaseTuple) else [index]
        )
        sizes = cgutils.unpack_tuple(builder, self._field(kind, array, "shape"))
        offset, shape = _ZERO, []
        for part, value, size in zip(parts, values, sizes, strict=False):
            if isinstance(part, types.SliceType):
                first = self._within(self._field(part, value, "start"), _ZERO, size)
                last = self._within(self._field(part, value, "stop"), first, size)
                shape.append(builder.sub(last, first))
            else:
                first = self.context.cast(builder, value, part, types.intp)
                first = self._wrapped(first, size) if part.signed else first
            offset = first if offset is _ZERO else builder.add(builder.mul(offset, size), first)
        rest = sizes[len(parts) :]
        offset = reduce(builder.mul, rest, offset)
        return _Place(builder.gep(self._field(kind, array, "data"), [offset]), shape + rest)

    def _view(self, kind: types.Array, array: ir.Value, place: _Place, own: types.Array) -> Any:
        builder, model = self.builder, self.context.data_model_manager[own]
        strides = cgutils.unpack_tuple(builder, self._field(kind, array, "strides"))
        fields = {
            name: self._field(kind, array, name) for name in ("meminfo", "parent", "itemsize")
        }
        fields["data"], fields["nitems"] = place.pointer, reduce(builder.mul, place.shape)
        fields["shape"] = cgutils.pack_array(builder, place.shape)
        fields["strides"] = cgutils.pack_array(builder, strides[-len(place.shape) :])
        view = model.get_value_type()(ir.Undefined)
        for name, value in fields.items():
            view = model.set(builder, view, value, name)
        return view

    def lower_getitem(self, wanted: Any, expr: Any, target: Any, index: Any, signature: Any) -> Any:
        (kind, by), own = signature.args, signature.return_type
        if not _is_plain(kind, by):
            return super().lower_getitem(wanted, expr, target, index, signature)
        array = self._value(target, kind)
        place = self._place(kind, array, by, self._value(index, by))
        if place.shape:
            found = self._view(kind, array, place, own)
        else:
            found = load_item(self.context, self.builder, kind, place.pointer)
        return self.context.cast(self.builder, found, own, wanted)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        kind, by, own = signature.args
        if _is_plain(kind, by):
            place = self._place(kind, self._value(target, kind), by, self._value(index, by))
            if not place.shape:
                item = self.context.cast(self.builder, self._value(value, own), own, kind.dtype)
                store_item(self.context, self.builder, kind, item, place.pointer)
                return
        super().lower_setitem(target, index, value, signature)


@register_pass(mutates_CFG=True, analysis_only=False)
class _ShortLowering(NativeLowering):
    _name = "queuebounds_lowering"
    lowering_class = _Lower


def shortened(passes: list[tuple[type, str]]) -> list[tuple[type, str]]:
    """numba's passes with our lowering, and without the one that deletes variables."""
    return [
        (_ShortLowering if step is NativeLowering else step, about)
        for step, about in passes
        if step is not IRLegalization
    ]
