"""C-like structs and pointers for compiled code.

Numba passes an array as seven values and counts references to it. The engine's many small functions
take one pointer to a struct instead, which keeps both the code and its compilation fast.
"""

import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_args, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

LINE_BYTES = 64  # of the processor's cache
HUGE_PAGE_BYTES = 2**21


class PointerType(types.Type):
    """The start of a contiguous array, indexed without checks. Signed and narrow integers load as int64."""

    def __init__(self, element: Any) -> None:
        self.element = element
        self.loaded = types.int64 if isinstance(element, types.Integer) and element != types.uint64 else element
        super().__init__(f"pointer to {element}")


class StructType(types.Type):
    """The address of a Struct. A field takes one word of eight bytes, and a part the words of its own fields."""

    def __init__(
        self, name: str, fields: dict[str, Any], variables: set[str], constants: dict[str, int], links: set[str]
    ) -> None:
        self.fields, self.variables, self.constants = fields, variables, constants
        self.parts = {field for field, kind in fields.items() if isinstance(kind, StructType)} - links
        self.columns, self.width = {}, 0
        for field, kind in fields.items():
            self.columns[field] = self.width
            self.width += kind.width if field in self.parts else 1
        # Numba tells types apart by their names.
        parts = [kind.name for kind in fields.values() if isinstance(kind, StructType)]
        super().__init__(f"{name}{constants}{parts}")


register_model(PointerType)(models.OpaqueModel)
register_model(StructType)(models.OpaqueModel)

Pointer = Any
Int8s = Annotated[Any, PointerType(types.int8)]
Uint8s = Annotated[Any, PointerType(types.uint8)]
Int16s = Annotated[Any, PointerType(types.int16)]
Uint16s = Annotated[Any, PointerType(types.uint16)]
Uint32s = Annotated[Any, PointerType(types.uint32)]
Int32s = Annotated[Any, PointerType(types.int32)]
Int64s = Annotated[Any, PointerType(types.int64)]
Uint64s = Annotated[Any, PointerType(types.uint64)]
Float64s = Annotated[Any, PointerType(types.float64)]
Uint64 = Annotated[Any, types.uint64]
Constant = Annotated[int, "constant"]
LINKED = "linked"  # marks a field that holds the address of another Struct


@dataclass(frozen=True)
class Each:
    """A field's value in each row. If these are addresses, `targets` are the arrays that they point into."""

    words: np.ndarray
    targets: Sequence[np.ndarray] = ()


def rows_of(array: np.ndarray, index: np.ndarray | None = None) -> Each:
    rows = np.arange(len(array)) if index is None else index
    return Each(array.ctypes.data + array.strides[0] * rows, [array[:1][0, ...]])


def pointers_to(arrays: Sequence[np.ndarray], index: np.ndarray) -> Each:
    return Each(np.array([array.ctypes.data for array in arrays])[index], arrays)


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a copy that begins where a line of the cache does.

    A large one fills huge pages instead, which NumPy asks Linux for. Then looks at random cells wait less.
    """
    unit = HUGE_PAGE_BYTES if values.nbytes > HUGE_PAGE_BYTES // 2 else LINE_BYTES
    units = -(-values.nbytes // unit)
    room = np.empty((units + 1) * unit, np.uint8)
    start = -room.ctypes.data % unit
    copy = room[start : start + values.nbytes].view(values.dtype)
    copy[:] = values
    return copy


class Struct:
    """Declare fields by annotation. Those with a default may change in compiled code; the others may not.

    An instance is a table of `count` structs. Fields have one value in all rows, unless given as Each.
    A field may be another Struct, a *part*, which is copied in. A Constant takes its value from `variant`. If that
    `fixes` it, code is compiled anew for each value, and otherwise it is a field like any other.
    """

    def __init__(self, variant: Hashable, count: int, /, **values: Any) -> None:
        self.variant = variant
        vars(self).update(values)  # keeps the arrays alive
        struct = self.numba_type(variant)
        self.words = np.empty((count, struct.width), np.uint64)
        for name, kind in struct.fields.items():
            column = struct.columns[name]
            if name in struct.parts:
                self.words[:, column : column + kind.width] = getattr(self, name).words
            else:
                value = getattr(variant if name in self.constants() else self, name)
                self.words[:, column] = as_words(value, kind)

    def word(self, *path: str) -> np.ndarray:
        """Return a view of a field in all rows. The path leads through parts. Write to it only between two calls."""
        struct, column = self.numba_type(self.variant), 0
        for name in path:
            column += struct.columns[name]
            struct = struct.fields[name]
        return self.words[:, column]

    @classmethod
    @cache
    def constants(cls) -> list[str]:
        return [name for name, hint in get_type_hints(cls, include_extras=True).items() if hint == Constant]

    @classmethod
    @cache
    def numba_type(cls, variant: Any = None) -> StructType:
        hints = get_type_hints(cls, include_extras=True)
        constants = {name: int(getattr(variant, name)) for name in cls.constants() if variant.fixes(name)}
        fields = {name: field_type(hint, variant) for name, hint in hints.items() if name not in constants}
        links = {name for name in fields if LINKED in get_args(hints[name])}
        return StructType(cls.__name__, fields, {name for name in fields if hasattr(cls, name)}, constants, links)


def field_type(hint: Any, variant: Hashable) -> Any:
    if hint in (int, Constant):
        return types.int64
    if isinstance(hint, type) and issubclass(hint, Struct):
        return hint.numba_type(variant)
    target, declared = get_args(hint)
    if declared is LINKED:
        return target.numba_type(variant)
    return declared if isinstance(declared, types.Type) else declared(variant)


def as_words(value: Any, kind: Any) -> Any:
    if isinstance(value, Struct):  # in a field that holds its address
        return rows_of(value.words).words
    if not isinstance(value, Each | np.ndarray):
        return int(value) % 2**64
    # Compiled code checks nothing, so a wrong array must stop here.
    for array in value.targets if isinstance(value, Each) else [value]:
        if not array.flags.c_contiguous or element_type(array.dtype) != getattr(kind, "element", kind):
            raise TypeError(f"expected a contiguous array for a {kind}, got {array.dtype} with strides {array.strides}")
    return value.words if isinstance(value, Each) else value.ctypes.data


element_type = cache(numba.from_dtype)


@infer_getattr
class StructAttributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return types.int64 if name in struct.constants else struct.fields.get(name)


@intrinsic
def row_of(_: Any, first: Any, row: Any) -> Any:
    """The struct so many rows further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [builder.mul(arguments[1], ir.IntType(64)(8 * first.width))])

    return first(first, types.int64), generate


def field_address(context: Any, builder: Any, struct: StructType, base: Any, name: str) -> Any:
    address = builder.gep(base, [ir.IntType(64)(8 * struct.columns[name])])
    return builder.bitcast(address, context.get_value_type(struct.fields[name]).as_pointer())


@lower_getattr_generic(StructType)
def load_field(context: Any, builder: Any, struct: StructType, base: Any, name: str) -> Any:
    if name in struct.constants:
        return ir.IntType(64)(struct.constants[name])
    if name in struct.parts:
        return builder.gep(base, [ir.IntType(64)(8 * struct.columns[name])])
    value = builder.load(field_address(context, builder, struct, base, name))
    if name not in struct.variables:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(StructType)
def store_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    if name not in struct.variables:
        raise TypeError(f"{struct.name}.{name} is constant")
    value = context.cast(builder, arguments[1], given, struct.fields[name])
    builder.store(value, field_address(context, builder, struct, arguments[0], name))


def element_address(context: Any, builder: Any, start: PointerType, base: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(base, context.get_data_type(start.element).as_pointer()), [index], inbounds=True)


@intrinsic
def offset(_: Any, start: Any, elements: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(element_address(context, builder, start, *arguments), arguments[0].type)

    return start(start, types.int64), generate


@intrinsic
def bytes_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return PointerType(types.uint8)(types.int64), generate


@infer_global(operator.getitem)
class PointerLoad(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        start = arguments[0]
        return start.loaded(start, types.int64) if isinstance(start, PointerType) else None


@infer_global(operator.setitem)
class PointerStore(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        start = arguments[0]
        return types.none(start, types.int64, start.element) if isinstance(start, PointerType) else None


@lower_builtin(operator.getitem, PointerType, types.int64)
def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = signature.args[0]
    value = context.unpack_value(builder, start.element, element_address(context, builder, start, *arguments))
    return context.cast(builder, value, start.element, start.loaded)


@lower_builtin(operator.setitem, PointerType, types.int64, types.Any)
def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], element_address(context, builder, signature.args[0], *arguments[:2]))
