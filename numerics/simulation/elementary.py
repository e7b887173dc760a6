"""Elementary functions on vectors, good to a few units in the last place, with no branch and no library call."""

import math
from typing import Any

from numba.extending import register_jitable

from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.simulation.vectors import fma, polynomial, reinterpret, smaller

# Kernels allocate nothing, so they count no references (_nrt). Helpers are compiled into the kernels that call them,
# and stay plain functions, which the generated simulator calls on `Lanes`.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
inlined = register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
compiled = cached_kernel(**_OPTIONS)

SLIGHT = 0.3  # derived: up to here, twelve terms of the series give exp(-x) to the last digit

_LOG_TWO = math.log(2)
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it rounds to a whole number, and leaves that number's exponent in the low bits
_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_MANTISSA = 2**52 - 1

_EXP2 = tuple(_LOG_TWO**k / math.factorial(k) for k in range(1, 13))
_SLIGHT = tuple((-1) ** k / math.factorial(k) for k in range(1, 13))
_ATANH = tuple(2 / k for k in range(1, 21, 2))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))


@inlined
def exp2(time: Any, rate: Any) -> Any:
    """Return p, q and r with 2^(time * rate) = p + q r, for an exponent of size up to 1000. p is a power of two."""
    shifted = fma(time, rate, _ROUNDER)
    rest = fma(time, rate, _ROUNDER - shifted)
    power = reinterpret(reinterpret(shifted) << 52)
    return power, power * rest, polynomial(rest, _EXP2)


@inlined
def decay(x: Any, time: Any, rate: Any) -> Any:
    """Return x exp(-rate time) and exp(-rate time) - 1. After a thousand half-lives, x decays no further."""
    power, slope, rest = exp2(smaller(time, (1000 * _LOG_TWO) / rate), rate * (-1 / _LOG_TWO))
    return fma(x * slope, rest, x * power), fma(slope, rest, power - 1.0)


@inlined
def slight_decay(x: Any, exponent: Any) -> Any:
    """x exp(-exponent), in fewer operations, for an exponent from 0 to SLIGHT."""
    return fma(x * exponent, polynomial(exponent, _SLIGHT), x)


@inlined
def expm1(x: Any) -> Any:
    """exp(x) - 1, for x of size up to 690."""
    power, slope, rest = exp2(x, 1 / _LOG_TWO)
    return fma(slope, rest, power - 1.0)


@inlined
def minus_log(x: Any) -> Any:
    """-log(x), for a positive normal double."""
    bits = reinterpret(x) + (_ONE - _ROOT_HALF)
    twos = reinterpret((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = reinterpret((bits & _MANTISSA) + _ROOT_HALF)
    ratio = (1.0 - mantissa) / (1.0 + mantissa)
    return fma(ratio, polynomial(ratio * ratio, _ATANH), twos * -_LOG_TWO)


@inlined
def cosine_and_sine(angle: Any) -> Any:
    """Both functions, for an angle between -pi / 2 and pi / 2."""
    square = angle * angle
    return polynomial(square, _COSINE), angle * polynomial(square, _SINE)


@inlined
def fraction(word: Any) -> Any:
    """The top 52 bits of a word, as a number strictly between 0 and 1."""
    return reinterpret((word >> 12) | _ONE) - (1 - 2.0**-53)


@inlined
def signed(x: Any, word: Any) -> Any:
    """x or -x, by the lowest bit of a word."""
    return reinterpret(reinterpret(x) ^ (word << 63))
