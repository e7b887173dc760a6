"""The elimination of fast variables, against the exact moments of the process at a large scale."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from qhawkes.theory import SCALE, Event, JumpProcess, Noise, limit
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.projection import is_stable

T = SCALE
x, y, z = STATE = sp.symbols("x y z", real=True)


def linear_moments(drift, noise, state, start):
    """The mean and the covariance at time 1 of a linear diffusion, by matrix exponentials."""
    size, origin = len(state), dict.fromkeys(state, 0)
    matrix = np.zeros((size + 1, size + 1))
    matrix[:size] = sp.Matrix(drift).jacobian(state).row_join(sp.Matrix(drift).subs(origin))
    mean = expm(matrix) @ np.array([*start, 1], dtype=float)
    slope, added, flat = matrix[:size, :size], np.array(noise * noise.T, dtype=float), np.zeros((size**2 + 1,) * 2)
    flat[:-1] = np.column_stack([np.kron(slope, np.eye(size)) + np.kron(np.eye(size), slope), added.ravel()])
    return mean[:size], expm(flat)[:-1, -1].reshape(size, size)


ENTRIES = st.integers(-2, 2)


@given(
    pull=st.tuples(ENTRIES, ENTRIES, ENTRIES),
    gap=st.tuples(ENTRIES, ENTRIES, ENTRIES),
    slow=st.lists(ENTRIES, min_size=9, max_size=9),
    shocks=st.lists(ENTRIES, min_size=6, max_size=6),
)
def test_a_projected_limit_has_the_moments_of_the_process_at_a_large_scale(pull, gap, slow, shocks):
    distance, noise, start = gap[0] * x + gap[1] * y + z + gap[2], sp.Matrix(3, 2, shocks), (1, -2, 3)
    decay = 1 + abs(pull[2])
    direction = sp.Matrix([*pull[:2], -decay - gap[0] * pull[0] - gap[1] * pull[1]])  # the distance decays at that rate
    flow = T * distance * direction + sp.Matrix(3, 3, slow) * sp.Matrix(STATE) / 4
    noises = tuple(Noise(name=f"W{k}", coefficients=tuple(noise[:, k])) for k in range(2))
    diffusion = limit(JumpProcess(state=STATE, flow=tuple(flow), noises=noises))
    assert diffusion.state == (x, y) and sp.expand(diffusion.from_process(distance)) == 0

    mean, covariance = linear_moments(flow.subs(T, 10**7), noise, STATE, start)
    ours = linear_moments(diffusion.drift, diffusion.noise, (x, y), diffusion.start_from(start))
    assert ours[0] == pytest.approx(mean[:2], rel=1e-3, abs=1e-4)
    assert ours[1] == pytest.approx(covariance[:2, :2], rel=1e-3, abs=1e-4)


def test_a_fast_variable_passes_its_noise_on():
    # A particle with a light mass: x has no noise of its own, and setting the velocity y to zero would stop it.
    process = JumpProcess(state=(x, y), flow=(T * y - x, -2 * T * y), noises=(Noise(name="W", coefficients=(0, 3)),))
    diffusion = limit(process)
    assert (diffusion.drift, diffusion.covariance[0]) == ((-x,), sp.Rational(9, 4))


def test_fast_migration_merges_two_populations():
    def moves(name, rate, *step):
        return Event(name=name, intensity=rate, jump=tuple(entry / T for entry in step))

    events = (
        *(moves(f"x{sign}", x, sign, 0) for sign in (1, -1)),
        *(moves(f"y{sign}", y, 0, sign) for sign in (1, -1)),
        moves("out", 3 * x, -1, 1),
        moves("back", y, 1, -1),
    )
    diffusion = limit(JumpProcess(state=(x, y), flow=(0, 0), events=events, clock=T**2))
    # The total 4 x is a critical branching process with the variance 2 (4 x), and migration adds nothing to it.
    assert diffusion.projection.plane == {y: 3 * x}
    assert (diffusion.drift, 16 * diffusion.covariance[0]) == ((0,), 8 * x)
    assert not {"out", "back"} & {source.name for source in diffusion.sources}


@pytest.mark.parametrize(
    ("flow", "reason"),
    [
        ((0, T * y, 0), "does not decay"),
        ((0, T * z, -T * y), "does not decay"),
        ((0, -T * y**3, 0), "not linear"),
        ((0, -T * abs(y), 0), "not linear"),
        ((0, T, 0), "no state at which it vanishes"),
        ((T * y, 0, 0), "drives one conserved quantity by another"),
        ((0, -T * y, -(T**2) * z), "several growing orders"),
        ((-T * x, -T * y, -T * z), "no slow one is left"),
        ((0, sp.Symbol("c", real=True) * T * y, 0), "depends on the parameters' values"),
        ((y / abs(y), -T * y, 0), "not continuous"),
    ],
    ids=str,
)
def test_a_failed_condition_is_named(flow, reason):
    with pytest.raises(NoAnswerError, match=reason):
        limit(JumpProcess(state=STATE, flow=flow, noises=(Noise(name="W", coefficients=(1, 1, 1)),)))


@given(st.lists(st.integers(-3, 3), min_size=9, max_size=9), st.integers(0, 4))
def test_rouths_test_agrees_with_the_eigenvalues(entries, shift):
    matrix = np.reshape(entries, (3, 3)) - shift * np.eye(3, dtype=int)
    assert is_stable(sp.Matrix(matrix)) == (np.linalg.eigvals(matrix).real.max() < -1e-4)
