"""The law of the mark xi that an event draws, and expectations over it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from qhawkes.theory.errors import InputError
from qhawkes.theory.parsing import exact_expression, exp, exponent_and_rest
from qhawkes.theory.piecewise import pieces
from qhawkes.theory.quadrature import MarkSum
from qhawkes.theory.series import SCALE, series
from qhawkes.theory.typeset.latex import to_latex

MARK = sp.Symbol("xi", real=True)

# The parameters of each named law, in order, with their defaults. None means that it must be given.
LAWS: dict[str, dict[str, int | None]] = {
    "normal": {},  # mean 0, variance 1
    "exponential": {},  # mean 1
    "lognormal": {"mu": 0, "sigma": 1},  # the mean and the deviation of log xi
    "student": {"nu": None},  # degrees of freedom; the variance is nu / (nu - 2)
    "uniform": {"low": 0, "high": 1},
    "geometric": {"p": None},  # the trials up to and with the first success: 1, 2, ..., of mean 1 / p
    "poisson": {"mean": None},
}
_LEAST_COUNT = {"geometric": sp.S.One, "poisson": sp.S.Zero}  # of each law on the whole numbers
_LARGEST_MEAN = 10**6  # chosen: of such a law. A Poisson draw takes a time that grows as its root


@dataclass(frozen=True, kw_only=True)
class Mark:
    """The law of the mark xi: `values` with their `probabilities`, or a named `law`, by default the normal one.

    Parameters
    ----------
    values, probabilities : tuple of expressions
        A discrete law. Its `law` is "discrete".
    law : {"normal", "exponential", "lognormal", "student", "uniform", "geometric", "poisson"}
        The first is standard, and the second has the mean 1. A geometric mark is 1, 2, ..., with the mean 1 / p.
    parameters : tuple of expressions
        (mu, sigma) of log xi for "lognormal", by default (0, 1). (nu,) for "student": a number, for any mean.
        (low, high) for "uniform", by default (0, 1). (p,) for "geometric", and (mean,) for "poisson".
        A mapping by these names is accepted too.

    Examples
    --------
    >>> Mark(values=(-1, 1), probabilities=("1/2", "1/2")).moment(4), Mark().moment(4)
    (1, 3)
    >>> [Mark(law="student", parameters=(4,)).moment(order) for order in (2, 4)]
    [2, oo]
    """

    values: tuple[sp.Expr, ...] = ()
    probabilities: tuple[sp.Expr, ...] = ()
    law: str = ""
    parameters: tuple[sp.Expr, ...] = ()

    def __post_init__(self) -> None:
        for field in ("values", "probabilities"):
            object.__setattr__(self, field, tuple(exact_expression(item) for item in getattr(self, field)))
        object.__setattr__(self, "law", self.law or ("discrete" if self.values else "normal"))
        if len(self.values) != len(self.probabilities):
            raise InputError("the mark needs one probability for each value")
        if self.law == "discrete":
            self._check_discrete()
        elif self.law not in LAWS or self.values:
            raise InputError(f"the mark needs either values, or a law among {', '.join(LAWS)}")
        else:
            object.__setattr__(self, "parameters", _parameters(self.law, self.parameters))

    def _check_discrete(self) -> None:
        if self.parameters:
            raise InputError("a discrete mark has values and probabilities, and no parameters")
        if any(probability.is_negative for probability in self.probabilities):
            raise InputError("the probabilities of the mark must be zero or positive")
        if sp.cancel(sp.Add(*self.probabilities) - 1) != 0:
            raise InputError(f"the probabilities of the mark must add up to 1, not {sum(self.probabilities)}")

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Mark:
        """Return the law with a function applied to each of its expressions."""
        return replace(
            self,
            values=tuple(map(change, self.values)),
            probabilities=tuple(map(change, self.probabilities)),
            parameters=tuple(map(change, self.parameters)),
        )

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The lowest and the highest value, which may be infinite."""
        if self.values:
            return sp.Min(*self.values), sp.Max(*self.values)
        if self.law == "uniform":
            return self.parameters[0], self.parameters[1]
        return _LEAST_COUNT.get(self.law, sp.S.Zero if self.law in ("exponential", "lognormal") else -sp.oo), sp.oo

    @property
    def is_count(self) -> bool:
        """Whether the law is on all the whole numbers from its lowest value up."""
        return self.law in _LEAST_COUNT

    @property
    def density(self) -> sp.Expr | None:
        """The density on the support, as a function of `MARK`: for a count, its chance. Listed values have None."""
        match self.law, self.parameters:
            case "normal", _:
                return sp.exp(-(MARK**2) / 2) / sp.sqrt(2 * sp.pi)
            case "exponential", _:
                return sp.exp(-MARK)
            case "lognormal", (mu, sigma):
                return sp.exp(-((sp.log(MARK) - mu) ** 2) / (2 * sigma**2)) / (MARK * sigma * sp.sqrt(2 * sp.pi))
            case "student", (nu,):
                height = sp.gamma((nu + 1) / 2) / (sp.gamma(nu / 2) * sp.sqrt(nu * sp.pi))
                return height * (1 + MARK**2 / nu) ** (-(nu + 1) / 2)
            case "uniform", (low, high):
                return 1 / (high - low)
            case "geometric", (p,):
                return p * exp((MARK - 1) * sp.log(1 - p))
            case "poisson", (mean,):
                return exp(MARK * sp.log(mean) - mean) / sp.factorial(MARK)
        return None

    def _latex(self) -> str:
        if self.values:
            pairs = zip(self.values, self.probabilities, strict=True)
            return " + ".join(rf"\left({to_latex(p)}\right) \delta_{{{to_latex(value)}}}" for value, p in pairs)
        parameters = {"normal": (0, 1), "exponential": (1,)}.get(self.law, self.parameters)
        return rf"\text{{{self.law}}}\left({', '.join(map(to_latex, parameters))}\right)"

    def moment(self, order: int) -> sp.Expr:
        """Return E[xi^order], or oo if that mean does not exist."""
        match self.law, self.parameters:
            case "normal", _:
                return sp.S.Zero if order % 2 else sp.factorial2(order - 1)
            case "exponential", _:
                return sp.factorial(order)
            case "lognormal", (mu, sigma):
                return exp(order * mu + order**2 * sigma**2 / 2)
            case "student", (nu,):
                if not nu.is_number:
                    raise InputError(f"which moments exist depends on nu, so it must be a number, not {nu}")
                if order >= nu:
                    return sp.oo
                factors = (nu * (2 * k - 1) / (nu - 2 * k) for k in range(1, order // 2 + 1))
                return sp.S.Zero if order % 2 else sp.Mul(*factors)
            case "uniform", (low, high):
                return sp.Add(*(low**k * high ** (order - k) for k in range(order + 1))) / (order + 1)
            # Stirling's numbers turn the means of xi (xi - 1) ... (xi - k + 1) into those of powers.
            case "geometric", (p,) if order:
                falling = (sp.factorial(k) * (1 - p) ** (k - 1) / p**k for k in range(1, order + 1))
                return sp.expand(sp.Add(*(stirling(order, k) * mean for k, mean in enumerate(falling, 1))))
            case "poisson", (mean,):
                return sp.Add(*(stirling(order, k) * mean**k for k in range(order + 1)))
        return sp.expand(self.expectation(MARK**order))

    def expectation(self, expression: sp.Expr) -> sp.Expr:
        """Return the mean of an expression over `MARK`: a closed form, or else a sum of factors times integrals.

        It is oo, whatever the sign, where the mean is known not to exist.

        >>> Mark().expectation(MARK * exp(2 * MARK)), Mark(law="exponential").expectation(exp(MARK))
        (2*exp(2), oo)
        """
        if not expression.has(MARK):
            return expression
        if self.values:
            pairs = zip(self.values, self.probabilities, strict=True)
            return sp.Add(*(p * expression.subs(MARK, value) for value, p in pairs))
        means = [(factor, self._mean(function)) for factor, function in separated(expression).items()]
        if any(mean is sp.oo for _, mean in means):
            return sp.oo
        return sp.Add(*(factor * mean for factor, mean in means))

    def tail_index(self, function: sp.Expr) -> sp.Expr:
        """Return a q such that E[|function|^p] is finite for every p below q. It is 0 if nothing can be shown.

        >>> Mark(law="student", parameters=(5,)).tail_index(MARK**2), Mark().tail_index(exp(MARK**2 / 8))
        (5/2, 4)
        """
        if self.values or not function.has(MARK):
            return sp.oo
        if function.is_Add:
            return min(map(self.tail_index, function.args))
        if self._may_have_a_pole(function):
            return sp.S.Zero
        # The scale plays the part of a large mark, so the function's own is set aside.
        function = function.xreplace({SCALE: sp.Dummy(positive=True)})
        ends = [sp.sign(end) * SCALE for end in self.support if end.is_infinite]
        return min((self._index_of_growth(function.xreplace({MARK: end})) for end in ends), default=sp.oo)

    def _may_have_a_pole(self, function: sp.Expr) -> bool:
        low = self.support[0]
        on_support = {MARK: low + sp.Dummy(nonnegative=True)} if low.is_finite else {}
        for base in (part.base for part in function.atoms(sp.Pow) if part.exp.is_negative and part.has(MARK)):
            is_sign = isinstance(base, sp.Abs) and {base.args[0], -base.args[0]} & set(sp.Mul.make_args(function))
            if is_sign and 1 / base in function.args:
                continue
            if not (base.xreplace(on_support).is_nonzero or (base == MARK and self.law == "lognormal")):
                return True
        return False

    def _index_of_growth(self, far: sp.Expr) -> sp.Expr:
        """Return the tail index of a product, given with T in place of a large mark."""
        exponent, rest = exponent_and_rest(far)
        degree, inside = -series(rest, 0).leading, series(exponent, 0)
        if degree is sp.oo:
            return sp.S.Zero
        if inside.leading >= 0:  # it grows like a power at most, and only Student's law minds that
            return self.parameters[0] / degree if self.law == "student" and degree > 0 else sp.oo
        # It grows like exp(rate * T^order), against a density that falls like exp(-decay * T^steepness).
        order, rate = -inside.leading, inside[inside.leading]
        falls = {"normal": (2, sp.S.Half), "exponential": (1, sp.S.One), "poisson": (1, sp.oo)}
        if self.law == "geometric" and self.parameters[0].is_number:
            falls["geometric"] = (1, -sp.log(1 - self.parameters[0]))
        steepness, decay = falls.get(self.law, (0, sp.S.Zero))
        if rate.is_negative or order < steepness:
            return sp.oo
        return decay / rate if order == steepness and rate.is_number and rate.is_positive else sp.S.Zero

    def _mean(self, function: sp.Expr) -> sp.Expr:
        low, high = self.support
        if low == -high and function.xreplace({MARK: -MARK}) == -function and self.tail_index(function) > 1:
            return sp.S.Zero  # an odd function, under a symmetric law
        terms = [term.as_coeff_Mul() for term in sp.Add.make_args(function)]
        means = [self._closed_form(product) for _, product in terms]
        if any(mean is None for mean in means):
            mean = self._piecewise_mean(function)
            undone = MarkSum if self.is_count else sp.Integral
            return undone(function * self.density, (MARK, *self.support)) if mean is None else mean
        if any(mean is sp.oo for mean in means):
            return sp.oo
        return sp.Add(*(number * mean for (number, _), mean in zip(terms, means, strict=True)))

    def _piecewise_mean(self, function: sp.Expr) -> sp.Expr | None:
        """Return the mean of a function that is a polynomial between fixed kinks, as abs(xi) and min(xi, 0)^2 are.

        Asymmetric GARCH models subtract such a mean from their jump, and have a limit only if it cancels exactly.
        """
        stretches = pieces(function, MARK, *self.support)
        if not stretches or not all(piece.is_polynomial(MARK) for *_, piece in stretches):
            return None
        total = sp.S.Zero
        for start, end, piece in stretches:
            for (order,), coefficient in sp.Poly(piece, MARK).terms() if piece != 0 else ():
                part = self._partial_moment(order, start, end)
                if part is None or part is sp.oo:
                    return part
                total += coefficient * part
        return sp.expand(total)

    def _partial_moment(self, order: int, start: sp.Expr, end: sp.Expr) -> sp.Expr | None:
        """Return the integral of xi^order times the density from `start` to `end`, if it is elementary."""
        if (start, end) == self.support or (self.moment(order) is sp.oo and (end - start).is_infinite):
            return self.moment(order)
        if self.law == "uniform":
            return self.density * (end ** (order + 1) - start ** (order + 1)) / (order + 1)
        if self.law == "exponential":  # by parts, the integral from x on is exp(-x) sum_k n! x^k / k!
            beyond = sp.Mul(exp(-MARK), sum(sp.ff(order, order - k) * MARK**k for k in range(order + 1)))
            return beyond.xreplace({MARK: start}) - (0 if end.is_infinite else beyond.xreplace({MARK: end}))
        if (start, end) not in ((-sp.oo, 0), (0, sp.oo)):
            return None
        # Half of E|xi|^n, with the sign of xi^n. A Student variable is a normal one over sqrt(chi-squared / nu).
        half = sp.Rational(order, 2)
        size = 2**half * sp.gamma(half + sp.S.Half) / sp.sqrt(sp.pi)
        if self.law == "student":
            size *= (self.parameters[0] / 2) ** half * sp.gamma(self.parameters[0] / 2 - half)
            size /= sp.gamma(self.parameters[0] / 2)
        return sp.gammasimp(size) * (1 if start == 0 else (-1) ** order) / 2

    def _closed_form(self, product: sp.Expr) -> sp.Expr | None:
        """Return the mean of xi^n exp(t xi + c): the n-th derivative of E[exp(t xi)], times exp(c)."""
        exponent, rest = exponent_and_rest(product)
        base, power = (MARK, sp.S.Zero) if rest == 1 else rest.as_base_exp()
        if not (base == MARK and power.is_Integer and power >= 0):
            return None
        order = int(power)
        slope, level = sp.expand(exponent.diff(MARK)), exponent.xreplace({MARK: sp.S.Zero})
        if slope == 0:
            return sp.oo if self.moment(order) is sp.oo else exp(level) * self.moment(order)
        t = sp.Dummy(real=True)
        if slope.has(MARK):
            return None
        if self.law == "normal":
            transform = exp(t**2 / 2 + level)
        elif self.law == "exponential" and (slope - 1).is_negative is not None:
            if not (slope - 1).is_negative:
                return sp.oo
            transform = exp(level) / (1 - t)
        elif self.law == "uniform" and slope.is_nonzero:
            low, high = self.parameters
            transform = (exp(t * high + level) - exp(t * low + level)) / (t * (high - low))
        elif self.law == "poisson":
            transform = exp(level + self.parameters[0] * (exp(t) - 1))
        elif self.law == "geometric" and (margin := slope + sp.log(1 - self.parameters[0])).is_comparable:
            if not margin.is_negative:
                return sp.oo
            transform = self.parameters[0] * exp(level + t) / (1 - (1 - self.parameters[0]) * exp(t))
        else:
            return None
        return transform.diff(t, order).xreplace({t: slope})


SIGNS = Mark(values=(-1, 1), probabilities=(sp.S.Half, sp.S.Half))


def separated(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Write an expression as a sum of factor * function, where only the function holds the mark.

    Only the sums that hold the mark are multiplied out, so a long factor stays as it was written.

    >>> x = sp.Symbol("x")
    >>> separated((1 + x) * MARK * (1 + MARK))
    {x + 1: xi**2 + xi}
    """
    functions: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for function, factor in factors_by_function(expression).items():
        number, rest = factor.as_coeff_Mul()
        functions[rest] += number * function
    return dict(functions)


def factors_by_function(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Return the factor, free of the mark, of each distinct product of functions of the mark."""
    if not expression.has(MARK):
        return {sp.S.One: expression} if expression != 0 else {}
    if expression.is_Add:
        pairs = [pair for term in expression.args for pair in factors_by_function(term).items()]
    elif any(part.is_Pow and part.exp.is_negative and part.has(MARK) for part in sp.Mul.make_args(expression)):
        # A quotient stays whole: its terms might each have a pole that their sum has not.
        pairs = [expression.as_independent(MARK, as_Add=False)[::-1]]
    elif expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer and expression.exp > 0):
        pairs = [(sp.S.One, sp.S.One)]
        for part in expression.args if expression.is_Mul else [expression.base] * int(expression.exp):
            inner = factors_by_function(part).items()
            pairs = list(_summed([(f * g, a * b) for f, a in pairs for g, b in inner]).items())
    else:
        pairs = [(expression, sp.S.One)]
    return _summed(pairs)


def _summed(pairs: list[tuple[sp.Expr, sp.Expr]]) -> dict[sp.Expr, sp.Expr]:
    totals: dict[sp.Expr, sp.Expr] = {}
    for function, factor in pairs:
        totals[function] = totals.get(function, 0) + factor
    return {function: factor for function, factor in totals.items() if factor != 0}


def _parameters(law: str, given: tuple[sp.Expr, ...] | Mapping[str, sp.Expr]) -> tuple[sp.Expr, ...]:
    """Return the parameters of a named law in order, with the defaults filled in."""
    defaults = LAWS[law]
    named = dict(given) if isinstance(given, Mapping) else dict(zip(defaults, given, strict=False))
    if len(named) < len(given) or named.keys() - defaults.keys():
        raise InputError(f"the {law} law takes {' and '.join(defaults) or 'no parameter: scale xi in the jump'}")
    for name, default in defaults.items():
        if named.setdefault(name, default) is None:
            raise InputError(f"the {law} law needs {name}")
    values = tuple(exact_expression(named[name]) for name in defaults)
    if law == "student" and values[0].is_nonpositive:
        raise InputError(f"nu must be a positive number, not {values[0]}")
    if law == "lognormal" and values[1].is_nonpositive:
        raise InputError(f"sigma must be positive, not {values[1]}")
    if law == "uniform" and (values[1] - values[0]).is_nonpositive:
        raise InputError(f"high must be above low, but they are {values[1]} and {values[0]}")
    if law == "geometric" and ((values[0] * _LARGEST_MEAN - 1).is_negative or (1 - values[0]).is_nonpositive):
        raise InputError(f"p must be at least {1 / _LARGEST_MEAN:g} and below 1, not {values[0]}; the mean is 1 / p")
    if law == "poisson" and (values[0].is_nonpositive or (_LARGEST_MEAN - values[0]).is_negative):
        raise InputError(f"mean must be positive and at most {_LARGEST_MEAN:g}, not {values[0]}")
    return values
