"""Writing LLVM code in Python's notation.

A `Lanes` stands for a value that the generated code will hold: a double, a 64-bit word or a truth value for each of the
paths that move together. An operation on it appends one instruction. Going straight to LLVM takes a small part of the
time that numba needs to compile a model. `vectors` lets numba's kernels call the same functions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

DOUBLE, WORD = ir.DoubleType(), ir.IntType(64)
_CACHE_LINE = 64  # bytes


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _shaped(element: Any, like: Any) -> Any:
    return ir.VectorType(element, like.count) if isinstance(like, ir.VectorType) else element


def _operand(item: Operand, kind: Any) -> Any:
    if isinstance(item, Lanes):
        return item.value
    number = float(item) if _element(kind) == DOUBLE else item
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _operator(on_doubles: str, on_words: str, *, reflected: bool = False) -> Callable[[Lanes, Operand], Lanes]:
    def apply(self: Lanes, other: Operand) -> Lanes:
        operands = self.value, _operand(other, self.value.type)
        emit = getattr(self.builder, on_doubles if self.is_double else on_words)
        return Lanes(self.builder, emit(*(operands[::-1] if reflected else operands)))

    return apply


def _comparison(sign: str) -> Callable[[Lanes, Operand], Lanes]:
    def apply(self: Lanes, other: Operand) -> Lanes:
        emit = self.builder.fcmp_ordered if self.is_double else self.builder.icmp_signed
        return Lanes(self.builder, emit(sign, self.value, _operand(other, self.value.type)))

    return apply


@dataclass(frozen=True, eq=False)
class Lanes:
    """A value of the generated code. As in numpy, numbers mix with it, and a comparison with NaN is false."""

    builder: Any
    value: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", reflected=True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> Lanes:
        return self ^ 1

    def __abs__(self) -> Lanes:
        return _intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("this value is known only when the generated code runs")

    @property
    def is_double(self) -> bool:
        """Whether the lanes hold doubles."""
        return bool(_element(self.value.type) == DOUBLE)

    def filled(self, number: float) -> Lanes:
        """Return a constant of the same type."""
        return Lanes(self.builder, _operand(number, self.value.type))


Operand = Lanes | float


def _intrinsic(name: str, *operands: Operand) -> Lanes:
    first = next(item for item in operands if isinstance(item, Lanes))
    kind, module = first.value.type, first.builder.module
    name = f"llvm.{name}.{f'v{kind.count}' if isinstance(kind, ir.VectorType) else ''}f64"
    function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind] * len(operands)), name)
    return Lanes(first.builder, first.builder.call(function, [_operand(item, kind) for item in operands]))


def fma(a: Operand, b: Operand, c: Operand) -> Lanes:
    """a * b + c, rounded once."""
    return _intrinsic("fma", a, b, c)


def sqrt(a: Lanes) -> Lanes:
    """The square root."""
    return _intrinsic("sqrt", a)


def maximum(a: Lanes, b: Operand) -> Lanes:
    """The greater of the two, or NaN if either is."""
    return _intrinsic("maximum", a, b)


def minimum(a: Lanes, b: Operand) -> Lanes:
    """The lesser of the two, or NaN if either is."""
    return _intrinsic("minimum", a, b)


def where(mask: Lanes, a: Operand, b: Operand) -> Lanes:
    """a where the mask is true, else b. Two numbers give doubles."""
    kind = next((item.value.type for item in (a, b) if isinstance(item, Lanes)), _shaped(DOUBLE, mask.value.type))
    return Lanes(mask.builder, mask.builder.select(mask.value, _operand(a, kind), _operand(b, kind)))


def larger(a: Lanes, b: Operand) -> Lanes:
    """a where a > b, else b: one instruction, where `maximum` takes several."""
    return where(a > b, a, b)


def smaller(a: Lanes, b: Operand) -> Lanes:
    """a where a < b, else b."""
    return where(a < b, a, b)


def reinterpret(a: Lanes) -> Lanes:
    """The bits of doubles as words, or those of words as doubles."""
    return Lanes(a.builder, a.builder.bitcast(a.value, _shaped(WORD if a.is_double else DOUBLE, a.value.type)))


def spread(mask: Lanes) -> Lanes:
    """Words of ones where the mask is true, and of zeros elsewhere: a choice that `only` makes without a branch."""
    if isinstance(mask.value.type, ir.VectorType):
        return Lanes(mask.builder, mask.builder.sext(mask.value, _shaped(WORD, mask.value.type)))
    # On a single path LLVM would see the truth value again and branch on it, unless a fence hides it.
    ones = reinterpret(Lanes(mask.builder, WORD(-1)))
    return reinterpret(_intrinsic("arithmetic.fence", where(mask, ones, 0.0)))


def only(choice: Lanes, a: Lanes) -> Lanes:
    """a where the choice has ones, else 0, even if a is not finite."""
    return reinterpret(reinterpret(a) & choice)


def anywhere(mask: Lanes) -> Lanes:
    """Whether any lane of a mask is true: one truth value, on which the code can branch."""
    if not isinstance(mask.value.type, ir.VectorType):
        return mask
    bits = ir.IntType(mask.value.type.count)
    return Lanes(mask.builder, mask.builder.icmp_unsigned("!=", mask.builder.bitcast(mask.value, bits), bits(0)))


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """sum_k coefficients[k] x^k by Estrin's scheme, whose chain of dependent operations is short."""
    terms = [x.filled(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [fma(terms[k + 1], x, terms[k]) for k in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def side_by_side(function: Callable[..., Sequence[Lanes]], calls: Sequence[Sequence[Lanes]]) -> list[Sequence[Lanes]]:
    """Call a function on each list of arguments. A single path leaves the lanes idle, so there they share vectors."""
    if len(calls) < 2 or isinstance(calls[0][0].value.type, ir.VectorType):
        return [function(*arguments) for arguments in calls]
    builder = calls[0][0].builder

    def gathered(items: Sequence[Lanes]) -> Lanes:
        vector = ir.Constant(ir.VectorType(DOUBLE, len(items)), None)
        for lane, item in enumerate(items):
            vector = builder.insert_element(vector, item.value, WORD(lane))
        return Lanes(builder, vector)

    results, lanes = function(*map(gathered, zip(*calls, strict=True))), map(WORD, range(len(calls)))
    return [[Lanes(builder, builder.extract_element(result.value, lane)) for result in results] for lane in lanes]


class Variable:
    """A value that the generated code may change. LLVM keeps it in a register if it can."""

    def __init__(self, first: Lanes) -> None:
        self._builder = first.builder
        with self._builder.goto_entry_block():
            self._place = self._builder.alloca(first.value.type)
        self.set(first)

    def get(self) -> Lanes:
        """Return its value at this point of the code."""
        return Lanes(self._builder, self._builder.load(self._place))

    def set(self, value: Operand) -> None:
        """Give it another value."""
        self._builder.store(_operand(value, self._place.allocated_type), self._place)


class Function:
    """A function being written, on `width` lanes. It takes the addresses of arrays, then words, and returns a word."""

    def __init__(self, name: str, width: int, arrays: dict[str, Any], words: Sequence[str]) -> None:
        self.module, self.width = ir.Module(), width
        kinds = [element.as_pointer() for element in arrays.values()] + [WORD] * len(words)
        function = ir.Function(self.module, ir.FunctionType(WORD, kinds), name)
        function.attributes.add("nounwind")
        # Otherwise the vectors that wait on the stack straddle cache lines or not, by the luck of the caller's frame.
        function.attributes.alignstack = _CACHE_LINE
        # Variables are declared in the entry block, which must therefore be apart from the code.
        entry, body = function.append_basic_block(), function.append_basic_block()
        self.builder = ir.IRBuilder(entry)
        self.builder.branch(body)
        self.builder.position_at_end(body)
        self._elements, self._arguments = arrays, dict(zip([*arrays, *words], function.args, strict=True))

    def argument(self, name: str) -> Lanes:
        """Return a word that the caller passed."""
        return Lanes(self.builder, self._arguments[name])

    def word(self, number: int) -> Lanes:
        """Return one constant word."""
        return Lanes(self.builder, WORD(number))

    def _wide(self, element: Any) -> Any:
        return ir.VectorType(element, self.width) if self.width > 1 else element

    def _address(self, array: str, index: Operand, kind: Any) -> Any:
        return self.builder.bitcast(
            self.builder.gep(self._arguments[array], [_operand(index, WORD)]), kind.as_pointer()
        )

    def load(self, array: str, index: Operand) -> Lanes:
        """Read consecutive entries, one for each lane. Bounds are not checked."""
        address = self._address(array, index, self._wide(self._elements[array]))
        return Lanes(self.builder, self.builder.load(address, align=8))

    def store(self, array: str, index: Operand, item: Lanes) -> None:
        """The reverse of `load`."""
        self.builder.store(item.value, self._address(array, index, item.value.type), align=8)

    def broadcast(self, array: str, index: Operand) -> Lanes:
        """Read one double into every lane."""
        value = self.builder.load(self._address(array, index, DOUBLE))
        if self.width > 1:
            first = self.builder.insert_element(ir.Constant(self._wide(DOUBLE), None), value, WORD(0))
            value = self.builder.shuffle_vector(first, first, ir.Constant(self._wide(ir.IntType(32)), None))
        return Lanes(self.builder, value)

    def lane(self, item: Lanes, lane: int) -> Lanes:
        """Return the value of one lane."""
        return Lanes(self.builder, self.builder.extract_element(item.value, WORD(lane))) if self.width > 1 else item

    def put(self, array: str, index: Operand, item: Lanes) -> None:
        """Write the value of one lane. A double that goes into an array of integers must be whole."""
        element = self._elements[array]
        value = item.value if element == DOUBLE else self.builder.fptosi(item.value, element)
        self.builder.store(value, self._address(array, index, element))

    @contextmanager
    def when(self, condition: Lanes, *, likely: bool | None = None) -> Iterator[None]:
        """Run the block only if the condition holds in some lane."""
        with self.builder.if_then(anywhere(condition).value, likely=likely):
            yield

    @contextmanager
    def loop(self) -> Iterator[Callable[[Lanes], None]]:
        """Repeat the block. It is given a function `go_on`, which ends the loop if a mask is false in every lane."""
        top, end = self.builder.append_basic_block(), self.builder.append_basic_block()

        def go_on(mask: Lanes) -> None:
            rest = self.builder.append_basic_block()
            self.builder.cbranch(anywhere(mask).value, rest, end)
            self.builder.position_at_end(rest)

        self.builder.branch(top)
        self.builder.position_at_end(top)
        yield go_on
        self.builder.branch(top)
        self.builder.position_at_end(end)

    def finish(self, result: Lanes) -> None:
        """Return a word to the caller."""
        self.builder.ret(result.value)
