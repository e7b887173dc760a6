"""Users' arithmetic, read into sympy without ever being run as Python.

    sum     = product { ("+" | "-") product }
    product = signed { ("*" | "/") signed }
    signed  = ("+" | "-") signed | atom [ ("^" | "**") signed ]
    atom    = number | name | function "(" sum { "," sum } ")" | "(" sum ")"

Every part of an expression carries a bound on what it would cost to multiply out. The bound is checked before sympy
sees the part, so a tower of powers or a huge product is refused at once.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NoReturn

import sympy as sp

from qhawkes.theory.errors import InputError

MOST_CHARACTERS = 2000
MOST_NESTING = 20
MOST_FUNCTION_NESTING = 3
MOST_TERMS = 1000  # a factor common to 32 assets, the square of a sum, has 528
MOST_DEGREE = 24
MOST_DIGITS = 2500
MOST_DENOMINATOR = 10_000  # of a power: four decimals, as a fitted exponent has

_MOST_LISTED = 20  # names in a message
_LEAST_LIKENESS = 0.75  # tuned: one wrong letter in four
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")  # minus, dash, times and dot, as copied from a paper
_REMEDIES = {
    "t": "for the time, add t to process.state, with flow.t = 1",
    "xi": "the mark xi is drawn at an event, so write it in the jump itself",
}

NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_TOKEN = re.compile(rf"\s*({_NUMBER.pattern}|{NAME.pattern}|\*\*|\S)")


class exp(sp.Function):
    """The exponential, kept whole.

    sympy's own would rewrite exp(c log(2)) as 2^c, and read exp(0.123456789 x) as a polynomial of degree 123456789.
    """

    is_positive = True

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.exp(argument) if argument in (0, sp.oo, -sp.oo) else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self


def exponent_and_rest(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Write a product as exp(exponent) * rest, where the rest has no exponential for a factor."""
    exponent, rest = sp.S.Zero, sp.S.One
    for factor in sp.Mul.make_args(product):
        base, power = factor.args if factor.is_Pow else (factor, 1)
        if isinstance(base, exp | sp.exp):
            exponent += power * base.args[0]
        else:
            rest *= factor
    return exponent, rest


# Name: the number of arguments, the symbolic function and the numerical one.
_FUNCTIONS: dict[str, tuple[int, Any, Callable[..., float]]] = {
    "sqrt": (1, sp.sqrt, math.sqrt),
    "exp": (1, exp, math.exp),
    "log": (1, sp.log, math.log),
    "tanh": (1, sp.tanh, math.tanh),
    "abs": (1, sp.Abs, abs),
    "min": (2, sp.Min, min),
    "max": (2, sp.Max, max),
    "gamma": (1, sp.gamma, math.gamma),
}


@dataclass(frozen=True)
class Size:
    """Bounds on an expression once multiplied out. The digits of a number under a `root` cost `root` times more."""

    terms_above: int = 1
    terms_below: int = 1
    degree: int = 0
    digits: int = 0
    root: int = 1
    functions: int = 0

    @classmethod
    def covering(cls, sizes: Iterable[Size]) -> Size:
        """Return a size that is as large as each of several."""
        listed = [cls(), *sizes]
        largest = {field: max(getattr(size, field) for size in listed) for field in cls.__dataclass_fields__}
        return cls(**largest | {"root": math.lcm(*(size.root for size in listed))})

    def excess(self) -> str | None:
        """Name the limit that is passed, if any."""
        if self.degree > MOST_DEGREE:
            return f"its degree is above {MOST_DEGREE}"
        if max(self.terms_above, self.terms_below) > MOST_TERMS:
            return f"it multiplies out to more than {MOST_TERMS} terms"
        if self.digits * self.root > MOST_DIGITS:
            return f"its exact value needs more than {MOST_DIGITS} digits"
        if self.functions > MOST_FUNCTION_NESTING:
            return f"functions and roots are nested more than {MOST_FUNCTION_NESTING} deep"
        return None


@dataclass(frozen=True)
class Term:
    """An expression in symbols, the same with the parameters' values put in, and its size."""

    symbolic: sp.Expr
    numeric: sp.Expr
    size: Size
    abbreviated: sp.Expr | None = None
    with_powers: sp.Expr | None = None

    @property
    def general(self) -> sp.Expr:
        """The expression in symbols, with those in a power too. In `symbolic` a power is a number."""
        return self.symbolic if self.with_powers is None else self.with_powers

    @property
    def written(self) -> sp.Expr:
        """The expression in symbols, with each abbreviation in it left as a symbol."""
        return self.symbolic if self.abbreviated is None else self.abbreviated


def exact_expression(value: object) -> sp.Expr:
    """Convert a number or an expression, never running text as code. A float stands for its shortest decimal."""
    try:
        if isinstance(value, str | float):
            return sp.Rational(str(value))
        return sp.sympify(value, strict=True)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{value!r} is neither a number nor a sympy expression") from error


def constant(value: Fraction, symbol: sp.Symbol | None = None) -> Term:
    """Return a number, or a parameter that stands for it."""
    number = sp.Rational(value.numerator, value.denominator)
    digits = math.ceil(math.log10(max(abs(value.numerator), value.denominator)))
    return Term(number if symbol is None else symbol, number, Size(degree=int(symbol is not None), digits=digits))


def variable(symbol: sp.Symbol, size: Size | None = None) -> Term:
    """Return a variable. `size` bounds the values that will be put in its place."""
    return Term(symbol, symbol, replace(size or Size(), degree=1))


def parse(text: str, names: Mapping[str, Term], *, key: str = "expression", any_power: bool = False) -> Term:
    """Read an arithmetic expression in the given names. Errors start with `key`.

    A positive number may have any power that holds a parameter. With `any_power`, so may the scale T, though no series
    in 1/T can then be taken of the result, other than of its `general` form.

    Examples
    --------
    >>> names = {"lambda": variable(sp.Symbol("lambda")), "E": constant(Fraction(1, 3), sp.Symbol("E"))}
    >>> term = parse("E * lambda^2 + 0.1", names)
    >>> term.symbolic, term.numeric
    (E*lambda**2 + 1/10, lambda**2/3 + 1/10)
    >>> parse("9**9**9**9", names)
    Traceback (most recent call last):
    qhawkes.theory.errors.InputError: expression: a power must lie between -24 and 24
    """
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{key}: an expression may have at most {MOST_CHARACTERS} characters, not {len(text)}")
    parser = _Parser(text, names, key, any_power)
    term = parser.sum()
    parser.expect("")
    return term


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Term], key: str, any_power: bool) -> None:
        self.tokens = [(match[1], match.start(1) + 1) for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY))]
        self.tokens.append(("", len(text) + 1))
        self.names, self.key, self.any_power = names, key, any_power
        self.position = self.nesting = 0

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.key}: {message}")

    def unexpected(self, wanted: str) -> NoReturn:
        token, column = self.tokens[self.position]
        self.fail(f"expected {wanted} at character {column}, but " + (f"found {token[:40]!a}" if token else "it ends"))

    def take(self, *choices: str) -> str | None:
        token = self.tokens[self.position][0]
        if token not in choices:
            return None
        self.position += 1
        return token

    def expect(self, closing: str) -> None:
        if self.take(closing) is None:
            self.unexpected("one of + - * / ^" + (f" {closing}" if closing else ""))

    def build(self, operation: Callable[..., sp.Expr], operands: list[Term], size: Size) -> Term:
        if excess := size.excess():
            self.fail(f"too large: {excess}; simplify it")
        numeric = operation(*(term.numeric for term in operands))
        if numeric.has(sp.zoo, sp.nan, sp.I):
            self.fail("a part of it divides by zero or is not a real number; check the parameters' values")
        if numeric.is_number:
            self.check_range(float, numeric)
        symbolic = operation(*(term.symbolic for term in operands))
        written = (
            operation(*(t.written for t in operands)) if any(t.abbreviated is not None for t in operands) else None
        )
        general = (
            operation(*(t.general for t in operands)) if any(t.with_powers is not None for t in operands) else None
        )
        return Term(symbolic, numeric, size, written, general)

    def check_range(self, function: Callable[..., float], *numbers: sp.Expr) -> None:
        try:
            if abs(function(*map(float, numbers))) <= 1e300:
                return
        except (ArithmeticError, TypeError, ValueError):
            pass
        self.fail("a part of it is not a real number of size at most 1e300; check the numbers in it")

    def sum(self) -> Term:
        left = self.product()
        while sign := self.take("+", "-"):
            right = self.product()
            a, b = left.size, right.size
            size = replace(
                Size.covering([a, b]),
                terms_above=a.terms_above * b.terms_below + b.terms_above * a.terms_below,
                terms_below=a.terms_below * b.terms_below,
                digits=a.digits + b.digits,
            )
            left = self.build(sp.Add if sign == "+" else lambda x, y: x - y, [left, right], size)
        return left

    def product(self) -> Term:
        left = self.signed()
        while sign := self.take("*", "/"):
            right = self.signed() if sign == "*" else self.power(self.signed(), sp.S.NegativeOne)
            a, b = left.size, right.size
            size = replace(
                Size.covering([a, b]),
                terms_above=a.terms_above * b.terms_above,
                terms_below=a.terms_below * b.terms_below,
                degree=a.degree + b.degree,
                digits=a.digits + b.digits,
            )
            left = self.build(sp.Mul, [left, right], size)
        return left

    def signed(self) -> Term:
        if self.nesting > MOST_NESTING:
            self.fail(f"brackets, signs and powers are nested more than {MOST_NESTING} deep; simplify it")
        self.nesting += 1
        if sign := self.take("+", "-"):
            term = self.signed()
            if sign == "-":
                term = self.build(lambda x: -x, [term], term.size)
        else:
            term = self.atom()
            if self.take("^", "**"):
                term = self.raised(term, self.signed())
        self.nesting -= 1
        return term

    def raised(self, base: Term, exponent: Term) -> Term:
        if exponent.general.is_number:
            return self.power(base, exponent.numeric)
        is_fixed = base.numeric.is_number or self.any_power
        if (
            is_fixed
            and base.numeric.is_positive
            and exponent.numeric.is_number
            and not (2 * exponent.numeric).is_Integer
        ):
            # A parameter may have 17 digits, and sympy would take a root of that order exactly.
            size = Size(degree=1, functions=max(base.size.functions, exponent.size.functions) + 1)
            term = self.build(lambda x, y: exp(y * sp.log(x)), [base, exponent], size)
        else:
            term = self.power(base, exponent.numeric)
        return replace(term, with_powers=base.general**exponent.general)

    def power(self, base: Term, exponent: sp.Expr) -> Term:
        if not exponent.is_Rational:
            self.fail("a power must be a fixed rational number; write exp(y * log(x)) for x^y")
        if abs(exponent) > MOST_DEGREE:
            self.fail(f"a power must lie between -{MOST_DEGREE} and {MOST_DEGREE}")
        if exponent.q > MOST_DENOMINATOR:
            self.fail(f"the denominator of a power may be at most {MOST_DENOMINATOR}; round it to four decimals")
        factors, old = int(math.ceil(abs(exponent))), base.size
        above, below = (math.comb(terms + factors - 1, factors) for terms in (old.terms_above, old.terms_below))
        if exponent < 0:
            above, below = below, above
        nesting = old.functions + (exponent.q > 1)
        # sympy takes the root of each number in a product, but leaves a variable, or a sum that holds one, as it is.
        stays_whole = not base.numeric.is_number and (base.numeric.is_Add or not old.digits)
        root = old.root * (1 if stays_whole else exponent.q)
        size = Size(above, below, old.degree * factors, old.digits * factors, root, nesting)
        return self.build(lambda x: x**exponent, [base], size)

    def atom(self) -> Term:
        token = self.tokens[self.position][0]
        if self.take("("):
            term = self.sum()
            self.expect(")")
            return term
        if number := _NUMBER.fullmatch(token):
            self.position += 1
            if abs(int(number[1] or 0)) > 300 or float(token) > 1e300:
                self.fail(f"{token[:40]} is beyond double precision; keep numbers between 1e-300 and 1e300")
            return constant(Fraction(token))
        if not NAME.fullmatch(token):
            self.unexpected("a number, a name (Latin letters, digits and inner _) or a bracket")
        self.position += 1
        if self.take("("):
            return self.call(token)
        if token == "pi" and token not in self.names:  # exact, so that sqrt(2/pi) cancels the mean of abs(xi)
            return Term(sp.pi, sp.pi, Size(degree=1))
        if token not in self.names:
            self.fail(f"unknown name '{token[:40]}'; {self.remedy_for(token)}")
        return self.names[token]

    def remedy_for(self, unknown: str) -> str:
        if unknown in _REMEDIES:
            return _REMEDIES[unknown]
        near = difflib.get_close_matches(unknown[:40], self.names, n=1, cutoff=_LEAST_LIKENESS)
        near += [name for name in self.names if name.lower() == unknown.lower()]
        listed = [*list(self.names)[:_MOST_LISTED], *["..."] * (len(self.names) > _MOST_LISTED)]
        guess = f"did you mean {near[-1]}? " if near else ""
        return f"{guess}here you may use {', '.join(listed) or 'only numbers'}"

    def call(self, name: str) -> Term:
        if name in ("sin", "cos"):
            self.fail(f"'{name}' is not a function here; add variables c and s with the flows -w*s and w*c")
        if name not in _FUNCTIONS:
            self.fail(f"'{name[:40]}' is not a function; use {', '.join(_FUNCTIONS)}, or write * for a product")
        count, symbolic, numerical = _FUNCTIONS[name]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != count:
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        if name == "sqrt":
            return self.power(arguments[0], sp.S.Half)
        if name == "gamma" and not arguments[0].numeric.is_number:
            self.fail(
                "gamma(...) takes numbers and parameters only; for a product with a name gamma, write gamma * (...)"
            )
        if all(term.numeric.is_number for term in arguments):
            self.check_range(numerical, *(term.numeric for term in arguments))
        size = Size.covering(term.size for term in arguments)
        try:
            return self.build(symbolic, arguments, replace(size, degree=size.degree or 1, functions=size.functions + 1))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            self.fail(f"the arguments of {name} must be real numbers")
