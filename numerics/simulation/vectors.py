"""Fixed-width vectors for numba, which LLVM maps to whatever SIMD registers the processor has.

Code written with them serves one path (width 1) and many. Each operation is one IEEE operation, with no reordering, so
a path has the same bits at every width. A width is passed as a tuple of that length, because numba knows the length of
a tuple when it compiles. Numbers mix with vectors, as in numpy.

The arithmetic is that of `lanes`. So a helper that uses nothing else also runs on `Lanes`, where it writes its code.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qhawkes.numerics.simulation import lanes

_ELEMENTS = {types.float64: ir.DoubleType(), types.uint64: ir.IntType(64), types.boolean: ir.IntType(1)}


class Vector(types.Type):
    """The numba type of `width` doubles, 64-bit words or truth values."""

    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(name=f"Vector({element}, {width})")

    @property
    def layout(self) -> Any:
        """The LLVM type."""
        return ir.VectorType(_ELEMENTS[self.element], self.width)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.layout)


def _index(number: int) -> Any:
    return ir.Constant(ir.IntType(32), number)


def _pick(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    """Repeat a number across a vector. A vector passes through."""
    if isinstance(given, Vector):
        return value
    number = context.cast(builder, value, given, kind.element)
    return _pick(builder, builder.insert_element(ir.Constant(kind.layout, None), number, _index(0)), [0] * kind.width)


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _mask_for(*kinds: Any) -> Any:
    return (kind := _first_vector(*kinds)) and Vector(types.boolean, kind.width)


def _other_bits(kind: Vector) -> Vector:
    return Vector(types.uint64 if kind.element == types.float64 else types.float64, kind.width)


def _in_numba(function: Any, result: Callable[..., Any] = _first_vector, *patterns: tuple[Any, ...]) -> Any:
    """Let numba call a function of `Lanes` on vectors, or only on arguments that match one of some `patterns`.

    `result` gives the type that it returns, from those of its arguments.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def operand(value: Any, given: Any) -> Any:
            if isinstance(given, types.BaseTuple):
                return list(map(operand, cgutils.unpack_tuple(builder, value), given))
            return lanes.Lanes(builder, _spread(context, builder, value, given, _first_vector(*signature.args)))

        return function(*map(operand, values, signature.args)).value

    type_callable(function)(lambda context: wraps(function)(lambda *kinds: result(*kinds)))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(lower)
    return function


_WITH_A_VECTOR = (Vector, Vector), (Vector, types.Number), (types.Number, Vector)
for _name in ("add", "iadd", "sub", "mul", "truediv", "and_", "or_", "xor", "lshift", "rshift"):
    _in_numba(getattr(operator, _name), _first_vector, *_WITH_A_VECTOR)
_in_numba(operator.lt, _mask_for, *_WITH_A_VECTOR)

fma, sqrt, polynomial = _in_numba(lanes.fma), _in_numba(lanes.sqrt), _in_numba(lanes.polynomial)
larger, smaller = _in_numba(lanes.larger), _in_numba(lanes.smaller)
reinterpret = _in_numba(lanes.reinterpret, _other_bits)
anywhere = _in_numba(lanes.anywhere, lambda mask: types.boolean)


def keep_branch() -> None:
    """Do nothing, but stop numba's LLVM from computing the enclosing branch in advance, or unrolling a short loop."""


type_callable(keep_branch)(lambda context: lambda: types.none)


@lower_builtin(keep_branch)
def _empty_assembly(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
    return context.get_dummy_value()


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """a where the mask is true, else b. Two numbers give a vector of doubles, and two tuples of vectors a tuple."""
    if isinstance(a, types.BaseTuple):

        def choose_each(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(*(cgutils.unpack_tuple(builder, value) for value in values[1:]), strict=True)
            return context.make_tuple(builder, a, [builder.select(values[0], *pair) for pair in pairs])

        return a(mask, a, b), choose_each
    kind = _first_vector(a, b, Vector(types.float64, mask.width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = (_spread(context, builder, *pair, kind) for pair in zip(values[1:], (a, b), strict=True))
        return builder.select(values[0], *choices)

    return kind(mask, a, b), generate


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes, by halves. The width must be a power of two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            places = list(range(2 * half))
            vector = builder.fadd(_pick(builder, vector, places[:half]), _pick(builder, vector, places[half:]))
        return builder.extract_element(vector, _index(0))

    return types.float64(a), generate


@intrinsic
def repeat(typing: Any, number: Any, width: Any) -> Any:
    """A double in every lane."""
    kind = Vector(types.float64, len(width))
    return kind(number, width), lambda context, builder, _, values: _spread(context, builder, values[0], number, kind)


@intrinsic
def ramp(typing: Any, step: Any, width: Any) -> Any:
    """The words 0, step, 2 step and so on."""
    kind = Vector(types.uint64, len(width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        steps = _spread(context, builder, values[0], step, kind)
        return builder.mul(steps, ir.Constant(kind.layout, list(range(kind.width))))

    return kind(step, width), generate


def _row(context: Any, builder: Any, signature: Any, values: Any, kind: Vector, offset: int = 0) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    row = builder.add(row, row.type(offset))
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(kind.width))]), kind.layout.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, width: Any) -> Any:
    """A row of a contiguous array, read as a table with one column for each lane. Bounds are not checked."""
    kind = Vector(array.dtype, len(width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values, kind), align=8)

    return (kind(array, row, width), generate) if array.layout == "C" else None


@intrinsic
def load_rows(typing: Any, array: Any, first: Any, rows: Any, width: Any) -> Any:
    """A tuple of consecutive rows, as many as the tuple `rows` is long."""
    kind = types.UniTuple(Vector(array.dtype, len(width)), len(rows))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = (_row(context, builder, signature, values, kind.dtype, offset) for offset in range(len(rows)))
        return context.make_tuple(builder, kind, [builder.load(place, align=8) for place in places])

    return (kind(array, first, rows, width), generate) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, first: Any, rows: Any) -> Any:
    """Write a vector to a row, or a tuple of them to consecutive rows."""
    is_tuple = isinstance(rows, types.BaseTuple)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, kind = (cgutils.unpack_tuple(builder, values[2]), rows.dtype) if is_tuple else ([values[2]], rows)
        for offset, vector in enumerate(vectors):
            builder.store(vector, _row(context, builder, signature, values, kind, offset), align=8)
        return context.get_dummy_value()

    return (types.none(array, first, rows), generate) if array.layout == "C" else None


@intrinsic
def scatter(typing: Any, array: Any, places: Any, vector: Any) -> Any:
    """Write each lane to its own flat index of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        for lane in map(_index, range(vector.width)):
            place = builder.gep(data, [builder.extract_element(values[1], lane)])
            builder.store(builder.extract_element(values[2], lane), place)
        return context.get_dummy_value()

    return (types.none(array, places, vector), generate) if array.layout == "C" else None
