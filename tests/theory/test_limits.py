"""Limits of processes with several kinds of event, and the conditions under which one is given."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.theory import MARK, SCALE, Event, JumpProcess, Mark, Noise, expansion, limit
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.parsing import exp
from qhawkes.theory.series import series

T, ROOT = SCALE, sp.sqrt(SCALE)
x, y = sp.symbols("x y", real=True)
a, b = sp.symbols("a b", positive=True)
NORMAL = Mark()


def walk(jump, mark=NORMAL, **changes):
    return JumpProcess(**{"state": (x,), "flow": (0,), "intensity": 1, "jump": (jump,), "mark": mark} | changes)


def up_and_down(up, down, step, clock):
    events = (Event(name="up", intensity=up, jump=(step,)), Event(name="down", intensity=down, jump=(-step,)))
    return JumpProcess(state=(x,), flow=(0,), events=events, clock=clock)


MAGNETISATION = x / T ** sp.Rational(1, 4)
KNOWN = {
    # Wright and Fisher's diffusion, from Moran's model with selection
    "moran": (
        up_and_down(x * (1 - x) * (1 + a / T) / (1 + a * x / T), x * (1 - x) / (1 + a * x / T), 1 / T, T**2),
        (a * x * (1 - x), 2 * x * (1 - x)),
    ),
    # Halfin and Whitt's queue with many servers
    "queue": (up_and_down(1 - a / ROOT, 1 + sp.Min(x, 0) / ROOT, 1 / ROOT, T), (-a - sp.Min(x, 0), 2)),
    # The mean-field Ising model at its critical point, where the linear drift cancels
    "ising": (
        up_and_down(
            (1 - MAGNETISATION) * exp(MAGNETISATION) / 2,
            (1 + MAGNETISATION) * exp(-MAGNETISATION) / 2,
            2 / T ** sp.Rational(3, 4),
            T * ROOT,
        ),
        (-2 * x**3 / 3, 4),
    ),
    "geometric walk": (walk(x * (exp(MARK / ROOT) - 1)), (x / 2, x**2)),
    "gjr garch": (walk((1 - x) / T + x * (sp.Min(MARK, 0) ** 2 - sp.S.Half) / ROOT), (1 - x, 5 * x**2 / 4)),
    "exponential garch": (walk((a * MARK + abs(MARK) - sp.sqrt(2 / sp.pi)) / ROOT), (0, a**2 + 1 - 2 / sp.pi)),
    "student marks": (walk(MARK / ROOT, Mark(law="student", parameters=(3,))), (0, 3)),
    "events and a noise": (walk(MARK / ROOT, noises=(Noise(name="W", coefficients=(x + 1 / T,)),)), (0, 1 + x**2)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_limits(name):
    process, (drift, variance) = KNOWN[name]
    diffusion = limit(process)
    assert sp.expand(diffusion.drift[0] - drift) == sp.expand(diffusion.covariance[0] - variance) == 0
    assert sp.expand((diffusion.noise * diffusion.noise.T)[0] - variance) == 0
    assert all(any(source.coefficients) for source in diffusion.sources)


SMALL = st.integers(-2, 2)
FUNCTIONS = st.sampled_from([lambda u: u, lambda u: exp(u) - 1, sp.tanh, lambda u: sp.sqrt(1 + u) - 1])


@given(st.lists(st.tuples(SMALL, SMALL, SMALL, SMALL, FUNCTIONS), min_size=1, max_size=3))
def test_the_limit_is_what_the_exact_rates_tend_to(kinds):
    skewed = Mark(values=(-1, 2), probabilities=("2/3", "1/3"))
    events = tuple(
        Event(
            name=f"kind{count}",
            intensity=3 + y**2 + p * x / ROOT,
            jump=(bend((q + y) * MARK / ROOT), r * MARK / ROOT + s * x * MARK**2 / T),
            mark=skewed,
        )
        for count, (p, q, r, s, bend) in enumerate(kinds)
    )
    diffusion = limit(JumpProcess(state=(x, y), flow=(-x, x * y), events=events))

    point = {x: sp.Float("0.3", 60), y: sp.Float("-0.7", 60), T: sp.Float("1e24", 60)}
    drift, covariance = sp.Matrix([-x, x * y]).xreplace(point), sp.zeros(2)
    for event in events:
        for value, chance in zip(skewed.values, skewed.probabilities, strict=True):
            step = sp.Matrix(event.jump).replace(exp, sp.exp).xreplace(point | {MARK: value})
            rate = (chance * T * event.intensity).xreplace(point)
            drift, covariance = drift + rate * step, covariance + rate * step * step.T
    ours = sp.Matrix([*diffusion.drift, *diffusion.covariance]).xreplace(point)
    assert list(map(float, ours)) == pytest.approx(list(map(float, (*drift, *covariance))), abs=1e-8)


@pytest.mark.parametrize(
    ("process", "reason"),
    [
        # A Taylor series under the integral would drop the drift -sqrt(2 / pi) x of these two.
        (walk((MARK - x / ROOT) / abs(MARK - x / ROOT) / ROOT), "not smooth in 1/T"),
        (walk(sp.sign(MARK - x / ROOT) / ROOT), "no expansion"),
        (up_and_down(1 + abs(x - 1 / T), 1 + abs(x), 1 / T, T**2), "not smooth in 1/T"),
        (walk(MARK / ROOT, Mark(law="student", parameters=(2,))), "cannot be shown to exist"),
        (walk(x * (exp(MARK / ROOT) - 1), Mark(law="student", parameters=(1.5,))), "cannot be shown to exist"),
        (walk(1 / (MARK * T)), "cannot be shown to exist"),
        (walk((abs(MARK - 1) - 1) / ROOT), "has no closed form"),
        (walk(MARK / ROOT, clock=T**2), "d/dx d/dx of the generator diverges"),
        (walk(MARK, Mark(values=(1, 2), probabilities=(0.5, 0.5))), "the jump of x does not shrink"),
        (walk(1 / T, intensity=-1), "negative at large T"),
        (walk(x * MARK, clock=1), "nothing in it depends on T"),
    ],
)
def test_a_failed_condition_is_named(process, reason):
    with pytest.raises(NoAnswerError, match=reason):
        limit(process)


def test_heavy_marks_allow_the_limit_but_not_its_correction():
    with pytest.raises(NoAnswerError, match="cannot be shown to exist"):
        expansion(KNOWN["student marks"][0], order=1)


def test_conditions_are_checked_at_the_values():
    process = up_and_down(a + (1 - x) / T, b, 1 / T, T**2)
    assert limit(process, values={a: 2, b: 2}).drift == (1 - x,)
    with pytest.raises(NoAnswerError, match="diverges"):
        limit(process, values={a: 2, b: 3})


@pytest.mark.parametrize(
    "expression",
    [sp.sqrt(1 + x**2 + 1 / T), sp.log(2 + x / ROOT) * T, sp.tanh(x + 1 / T) / (1 + x / T), sp.Max(T, x) * exp(x / T)],
    ids=str,
)
def test_a_series_is_sympys_where_the_expression_is_smooth(expression):
    small = sp.Symbol("small", positive=True)
    smooth = expression.replace(exp, sp.exp).replace(sp.Max, lambda *_: T).xreplace({T: 1 / small**2})
    theirs = smooth.xreplace({x: sp.S.Half}).series(small, 0, 3).removeO()
    ours = sum(term * small ** (2 * power) for power, term in series(expression, 1).through(1).items())
    assert abs((ours - theirs).xreplace({x: sp.S.Half, small: sp.Rational(1, 3)}).n(30)) < 1e-25
