"""The jump process of any model. A sum of exponentials is Markov, with one state variable for each rate."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.definition import FLOAT_DIGITS, SCALE_TERM, Definition, Observed, fresh_symbol, mark_of
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.process_text import MOST_VARIABLES
from qhawkes.theory import zhawkes
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import Memory, PowerKernel
from qhawkes.theory.parsing import Size, Term, variable
from qhawkes.theory.process import MARK, SCALE, JumpProcess


def jump_process(model: Model, *, symbolic: bool = False) -> JumpProcess:
    """Return the definition of a model as a Markov jump process at the scale T.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
        A power-law kernel is not Markov, and raises `NoAnswerError`.
    symbolic : bool
        Keep the parameters as symbols.

    Examples
    --------
    >>> model = QHawkes(hawkes=Exponentials(amplitudes=[1, 0.1], rates=[4, 0.5]))
    >>> jump_process(model).jump, jump_process(model, symbolic=True).intensity
    ((xi**2/T, xi**2/(10*T)), baseline + h_1 + h_2)
    """
    check_model(model)
    definition = definition_of(model, periodic=True)
    return definition.symbolic if symbolic else definition.numeric


def definition_of(model: Model, of: Observed | None = None, *, periodic: bool = False) -> Definition:
    """Return the process of a Markov model in symbols and in numbers. `of` replaces the quantity that it observes.

    Events at fixed intervals are refused, unless the caller says that it handles `periodic` ones.

    >>> definition_of(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1), of="n_h * z^2").numeric.observed
    z**2/2
    """
    if has_power_law(model):
        raise NoAnswerError("a power-law kernel has no finite Markov state; give a sum of exponentials in its place")
    definition = model.definition if isinstance(model, ProcessModel) else _built_in(model)
    if definition.numeric.memories:
        raise NoAnswerError("this needs a Markov state, and a variable has a memory; write it as variables that decay")
    if definition.numeric.is_discrete and not periodic:
        raise NoAnswerError("this needs a model in continuous time; give each event an intensity in place of every")
    return definition if of is None else definition.observing(of)


def has_memory(model: Model) -> bool:
    """Whether a variable of the model has a memory, as it has for a power-law kernel."""
    return bool(model.memory) if isinstance(model, ProcessModel) else has_power_law(model)


def memory_definition(model: Model, of: Observed | None = None) -> Definition:
    """Return the process of a model that may have memories. Each power-law kernel is a variable with that memory.

    >>> process = memory_definition(QHawkes(hawkes=PowerLaw(amplitude=0.25, exponent=1.5))).numeric
    >>> process.jump, process.memories
    ((xi**2/T,), ((h, PowerKernel(amplitude=1/4, exponent=3/2, time_scale=1)),))
    """
    definition = model.definition if isinstance(model, ProcessModel) else _built_in(model)
    if definition.numeric.is_discrete:
        raise NoAnswerError("a memory needs a model in continuous time; give each event an intensity in place of every")
    return definition if of is None else definition.observing(of)


@lru_cache(maxsize=32)
def _built_in(model: Model) -> Definition:
    process, values = _of_zhawkes(model) if isinstance(model, ZHawkes) else _of_kernels(model.as_qhawkes())
    names = {SCALE.name: SCALE_TERM, **{x.name: variable(x) for x in process.state}}
    names |= {symbol.name: Term(symbol, value, Size(degree=1, digits=FLOAT_DIGITS)) for symbol, value in values.items()}
    start = (sp.S.Zero,) * len(process.state)
    return Definition(process, process.substitute(values), values, start, process, process, start, names=names)


def priced(definition: Definition, *, any_mean: bool = False) -> Definition | None:
    """Return the definition with a price, or None if the model gives none.

    It is the model's own `price`. Failing that, if there is one kind of event and its marks have the mean 0, the price
    is a further variable, the last, that jumps by xi / sqrt(clock). Its variance then grows at the rate
    E[xi^2] * intensity at every scale. `any_mean` allows other marks too, though that price then has no limit.

    >>> process = priced(definition_of(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1))).numeric
    >>> process.state, process.price, process.jump[-1]
    ((h, z, price), price, xi/sqrt(T))
    """
    process = definition.numeric
    if process.price is not None:
        return definition
    if process.mark is None or process.is_discrete or not (any_mean or process.mark.moment(1) == 0):
        return None
    price = fresh_symbol("price", definition)

    def with_price(old: JumpProcess) -> JumpProcess:
        return replace(old.with_constants([price]), jump=(*old.jump, MARK / sp.sqrt(old.clock)), price=price)

    return replace(
        definition,
        symbolic=with_price(definition.symbolic),
        numeric=with_price(process),
        written=with_price(definition.written),
        general=with_price(definition.general),
        start=(*definition.start, sp.S.Zero),
        general_start=(*definition.general_start, sp.S.Zero),
        names={**definition.names, price.name: variable(price)},
    )


def has_power_law(model: Model) -> bool:
    """Whether one of the model's kernels is a power law."""
    kernels = (model.hawkes, model.leverage, *model.zumbach) if isinstance(model, QHawkes) else ()
    return any(isinstance(kernel, PowerLaw) for kernel in kernels)


@lru_cache(maxsize=1024)  # A sweep meets the same values again.
def unrounded(value: float, *, root: bool = False) -> sp.Expr:
    """Return the exact number that a float was rounded from: a short decimal, a simple fraction or, if allowed, the
    square root of either. Failing these, it stands for its shortest decimal.

    >>> unrounded(0.1), unrounded(1 / 3), unrounded(-math.sqrt(0.05), root=True)
    (1/10, 1/3, -sqrt(5)/10)
    """
    size, sign = abs(value), -1 if value < 0 else 1
    for power in (1, 2) if root and 1e-150 < size < 1e150 else (1,):
        for guess in (Fraction(f"{size**power:.11e}"), Fraction(size**power).limit_denominator(10**5)):
            if abs((math.sqrt(guess) if power == 2 else float(guess)) - size) <= 2 * math.ulp(size):
                return sign * sp.Rational(guess) ** sp.Rational(1, power)
    return sp.Rational(repr(value))


def unrounded_terms(kernel: Kernel | None, *, root: bool) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return the exact amplitude and rate of each exponential of a kernel. A power law has none."""
    if not isinstance(kernel, Exponentials):
        return []
    return [(unrounded(a, root=root), unrounded(r)) for a, r in zip(kernel.amplitudes, kernel.rates, strict=True)]


def _of_zhawkes(model: ZHawkes) -> tuple[JumpProcess, dict[sp.Symbol, sp.Expr]]:
    values = {
        zhawkes.n_h: model.hawkes_norm,
        zhawkes.n_z: model.zumbach_norm,
        zhawkes.beta: model.hawkes_rate,
        zhawkes.omega: model.zumbach_rate,
        zhawkes.baseline: model.baseline,
    }
    process = replace(zhawkes.zhawkes_process(), mark=mark_of(model.jumps))
    return process, {symbol: sp.Rational(value) for symbol, value in values.items()}


@lru_cache(maxsize=32)
def kernel_process(model: QHawkes) -> tuple[JumpProcess, dict[sp.Symbol, sp.Expr]]:
    """Return the process of a model by exponential kernels in symbols, and their values to double precision.

    It is quick, as nothing is put in, and no amplitude is read as an exact root.
    """
    return _of_kernels(model, root=False)


def _terms(kernel: Kernel | None, *, root: bool = False) -> dict[sp.Expr, sp.Expr]:
    """Return a kernel's amplitude at each of its distinct rates. A power law has none."""
    terms: dict[sp.Expr, sp.Expr] = {}
    for amplitude, rate in unrounded_terms(kernel, root=root):
        terms[rate] = terms.get(rate, 0) + amplitude
    return {rate: amplitude for rate, amplitude in terms.items() if amplitude != 0}


def _numbered(name: str, index: int, count: int) -> str:
    return name if count == 1 else f"{name}_{index}"


def _of_kernels(model: QHawkes, *, root: bool = True) -> tuple[JumpProcess, dict[sp.Symbol, sp.Expr]]:
    values: dict[sp.Symbol, sp.Expr] = {zhawkes.baseline: unrounded(model.baseline)}
    variables: list[tuple[sp.Symbol, sp.Expr, sp.Expr]] = []  # each with its rate and its jump

    def parameter(name: str, value: sp.Expr) -> sp.Symbol:
        symbol = sp.Symbol(name, **{"positive" if value > 0 else "real": True})
        values[symbol] = value
        return symbol

    memories: list[tuple[sp.Symbol, Memory]] = []

    def remembered(kernel: Kernel | None, name: str, label: str, jump: sp.Expr) -> sp.Expr:
        """Return the variable that sums the jumps through a kernel, if that is a power law, and else 0."""
        if not isinstance(kernel, PowerLaw):
            return sp.S.Zero
        x = sp.Symbol(name, real=True)
        numbers = {
            key: unrounded(value, root=key == "amplitude" and name != "h") for key, value in asdict(kernel).items()
        }
        variables.append((x, sp.S.Zero, jump))
        memories.append((x, PowerKernel(**{key: parameter(f"{label}_{key}", value) for key, value in numbers.items()})))
        return x

    intensity = zhawkes.baseline + remembered(model.hawkes, "h", "hawkes", MARK**2 / SCALE)
    hawkes = _terms(model.hawkes)
    for index, (rate, amplitude) in enumerate(hawkes.items(), 1):
        h = sp.Symbol(_numbered("h", index, len(hawkes)), real=True)
        beta = parameter(_numbered("beta", index, len(hawkes)), rate)
        norm = parameter("n_h" if len(hawkes) == 1 else f"n_{index}", amplitude / rate)
        variables.append((h, beta, norm * beta * MARK**2 / SCALE))
        intensity += h

    # Terms linear in the marks share a variable where they share a rate. It carries the first one's amplitude.
    factors = [_terms(kernel, root=root) for kernel in model.zumbach]
    leverage = _terms(model.leverage, root=root)
    rates = list(dict.fromkeys(rate for terms in (*factors, leverage) for rate in terms))
    shared: dict[sp.Expr, sp.Expr] = {}

    def linear(terms: dict[sp.Expr, sp.Expr], name: str, first: int, count: int) -> sp.Expr:
        total = sp.S.Zero
        for index, (rate, value) in enumerate(terms.items(), first):
            by_norm = count == 1 and not leverage and value > 0  # as in ZHawkes
            if by_norm:
                amplitude = sp.sqrt(2 * parameter("n_z", value**2 / (2 * rate)) * parameter("omega", rate))
            else:
                amplitude = parameter(_numbered(name, index, count), value)
            if rate not in shared:
                z = sp.Symbol(_numbered("z", len(shared) + 1, len(rates)), real=True)
                omega = parameter(_numbered("omega", len(shared) + 1, len(rates)), rate)
                variables.append((z, omega, amplitude * MARK / sp.sqrt(SCALE)))
                shared[rate] = z / amplitude
            total += amplitude * shared[rate]
        return total

    for place, terms in enumerate(factors):
        end = "" if len(factors) == 1 else str(place + 1)
        name = f"y{end}" if rates else f"z{end}"
        trend = remembered(model.zumbach[place], name, f"zumbach{end}", MARK / sp.sqrt(SCALE))
        intensity += (trend + linear(terms, "k", 1 + sum(map(len, factors[:place])), sum(map(len, factors)))) ** 2
    intensity += linear(leverage, "L", 1, len(leverage))
    intensity += remembered(model.leverage, "l", "leverage", MARK / sp.sqrt(SCALE))
    if len(variables) > MOST_VARIABLES:
        raise NoAnswerError(f"the kernels have {len(variables)} rates, and at most {MOST_VARIABLES} can be derived")
    state, decay, jump = zip(*variables or [(zhawkes.h, sp.S.One, sp.S.Zero)], strict=True)
    flow = tuple(-rate * x for x, rate in zip(state, decay, strict=True))
    process = JumpProcess(state=state, flow=flow, intensity=intensity, jump=jump, mark=mark_of(model.jumps))
    return replace(process, memories=tuple(memories)), values
