"""Fixed-width vectors for numba, which LLVM maps to whatever SIMD registers the processor has.

Code written with them serves one path (width 1) and many. Each operation is one IEEE operation, with no reordering, so
a path has the same bits at every width. A width is passed as a tuple of that length, because numba knows the length of
a tuple when it compiles. Numbers mix with vectors, as in numpy.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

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


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    """Repeat a number across a vector. A vector passes through."""
    if isinstance(given, Vector):
        return value
    number = context.cast(builder, value, given, kind.element)
    return _pick(builder, builder.insert_element(ir.Constant(kind.layout, None), number, _index(0)), [0] * kind.width)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    kind = _first_vector(*kinds)
    return [_spread(context, builder, value, given, kind) for value, given in zip(values, kinds, strict=True)]


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    layout = arguments[0].type
    signature = ir.FunctionType(layout, [layout] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{layout.count}f64")
    return builder.call(function, arguments)


def _define(operation: Any, on_floats: Any, on_words: Any = None, *, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        kind = _first_vector(left, right)
        return Vector(types.boolean, kind.width) if kind is not None and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = on_floats if _first_vector(*signature.args).element == types.float64 else on_words
        return emit(builder, *_operands(context, builder, signature.args, values))

    type_callable(operation)(lambda context: typer)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *kinds)(lower)


_Builder = ir.IRBuilder
_define(operator.add, _Builder.fadd, _Builder.add)
_define(operator.iadd, _Builder.fadd, _Builder.add)
_define(operator.sub, _Builder.fsub, _Builder.sub)
_define(operator.mul, _Builder.fmul)
_define(operator.truediv, _Builder.fdiv)
_define(operator.and_, None, _Builder.and_)
_define(operator.or_, None, _Builder.or_)
_define(operator.xor, None, _Builder.xor)
_define(operator.lshift, None, _Builder.shl)
_define(operator.rshift, None, _Builder.lshr)
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), compares=True)


def _elementwise(kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, kinds, values))

    return _first_vector(*kinds)(*kinds), generate


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _elementwise((a, b, c), lambda builder, *values: _call(builder, "fma", *values))


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """The square root."""
    return _elementwise((a,), lambda builder, value: _call(builder, "sqrt", value))


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """a where a > b, else b."""
    return _elementwise((a, b), lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    """a where a < b, else b."""
    return _elementwise((a, b), lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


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
def reinterpret(typing: Any, a: Any) -> Any:
    """The bits of doubles as words, or those of words as doubles."""
    kind = Vector(types.uint64 if a.element == types.float64 else types.float64, a.width)
    return kind(a), lambda context, builder, signature, values: builder.bitcast(values[0], kind.layout)


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether any lane of a mask is true."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.width)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), generate


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes, by halves. The width must be a power of two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            lanes = list(range(2 * half))
            vector = builder.fadd(_pick(builder, vector, lanes[:half]), _pick(builder, vector, lanes[half:]))
        return builder.extract_element(vector, _index(0))

    return types.float64(a), generate


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """sum_k coefficients[k] x^k by Estrin's scheme, whose chain of dependent operations is short."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power = values[0]
        terms = [_spread(context, builder, c, types.float64, x) for c in cgutils.unpack_tuple(builder, values[1])]
        while len(terms) > 1:
            pairs = [_call(builder, "fma", terms[k + 1], power, terms[k]) for k in range(0, len(terms) - 1, 2)]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return x(x, coefficients), generate


@intrinsic
def repeat(typing: Any, number: Any, lanes: Any) -> Any:
    """A double in every lane."""
    kind = Vector(types.float64, len(lanes))
    return kind(number, lanes), lambda context, builder, _, values: _spread(context, builder, values[0], number, kind)


@intrinsic
def ramp(typing: Any, step: Any, lanes: Any) -> Any:
    """The words 0, step, 2 step and so on."""
    kind = Vector(types.uint64, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        steps = _spread(context, builder, values[0], step, kind)
        return builder.mul(steps, ir.Constant(kind.layout, list(range(kind.width))))

    return kind(step, lanes), generate


@intrinsic
def keep_branch(typing: Any) -> Any:
    """Do nothing, but stop LLVM from computing the enclosing branch in advance, or unrolling a short loop."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


def _row(context: Any, builder: Any, signature: Any, values: Any, kind: Vector, offset: int = 0) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    row = builder.add(row, row.type(offset))
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(kind.width))]), kind.layout.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """A row of a contiguous array, read as a table with one column for each lane. Bounds are not checked."""
    kind = Vector(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values, kind), align=8)

    return (kind(array, row, lanes), generate) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values, vector), align=8)
        return context.get_dummy_value()

    return (types.none(array, row, vector), generate) if array.layout == "C" else None


@intrinsic
def load_rows(typing: Any, array: Any, first: Any, rows: Any, lanes: Any) -> Any:
    """A tuple of consecutive rows, as many as the tuple `rows` is long."""
    kind = types.UniTuple(Vector(array.dtype, len(lanes)), len(rows))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = (_row(context, builder, signature, values, kind.dtype, offset) for offset in range(len(rows)))
        return context.make_tuple(builder, kind, [builder.load(place, align=8) for place in places])

    return (kind(array, first, rows, lanes), generate) if array.layout == "C" else None


@intrinsic
def store_rows(typing: Any, array: Any, first: Any, vectors: Any) -> Any:
    """The reverse of `load_rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for offset, vector in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(vector, _row(context, builder, signature, values, vectors.dtype, offset), align=8)
        return context.get_dummy_value()

    return (types.none(array, first, vectors), generate) if array.layout == "C" else None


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
