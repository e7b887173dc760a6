"""The generator, its expansion and its limit, against the paper's section 4.2 and other known limits."""

import pytest
import sympy as sp

from qhawkes.theory import MARK, SCALE, JumpProcess, Mark, exact_generator, expansion, limit, zhawkes_process
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.generator import act
from qhawkes.theory.zhawkes import baseline, beta, h, n_h, n_z, omega, z

T = SCALE
f = sp.Function("f")
x = sp.Symbol("x", real=True)
GAMMA = sp.sqrt(2 * n_z * omega)
INTENSITY = baseline + h + z**2
SIGNS = Mark(values=(-1, 1), probabilities=("1/2", "1/2"))


def test_generator_is_the_papers_with_one_factor_of_the_scale_less():
    moved = sum(f(h + n_h * beta / T, z + sign * GAMMA / sp.sqrt(T)) for sign in (1, -1)) / 2 - f(h, z)
    flow = -beta * h * f(h, z).diff(h) - omega * z * f(h, z).diff(z)
    ours = exact_generator(zhawkes_process())
    assert sp.expand(ours - flow - T * INTENSITY * moved) == 0
    assert sp.expand(ours - flow - T**2 * INTENSITY * moved) != 0


def test_printed_extra_factor_of_the_scale_has_no_limit():
    process = zhawkes_process()
    printed = JumpProcess(**vars(process) | {"clock": T**2})
    with pytest.raises(NoAnswerError, match=r"T\*beta\*n_h.*d/dh of the generator diverges"):
        limit(printed)


def test_limit_is_the_papers_diffusion():
    diffusion = limit(zhawkes_process())
    assert sp.expand(diffusion.drift[0] - beta * (-(1 - n_h) * h + n_h * (baseline + z**2))) == 0
    assert diffusion.drift[1] == -omega * z
    assert sp.simplify(diffusion.noise - sp.Matrix([0, GAMMA * sp.sqrt(INTENSITY)])) == sp.zeros(2, 1)


def test_printed_sign_of_the_jump_of_h_contradicts_the_papers_limit():
    process = zhawkes_process()
    printed = JumpProcess(**vars(process) | {"jump": (-process.jump[0], process.jump[1])})
    assert sp.expand(limit(printed).drift[0] - limit(process).drift[0]) == sp.expand(-2 * beta * n_h * INTENSITY)


def test_constant_part_of_h():
    (rest,) = sp.solve(limit(zhawkes_process()).drift[0].subs(z, 0), h)
    assert sp.cancel(rest - n_h * baseline / (1 - n_h)) == 0
    assert sp.cancel(rest + baseline - baseline / (1 - n_h)) == 0


@pytest.mark.parametrize("polynomial", [h**3 * z**2, z**8, h**4 + z**3])
def test_expansion_sums_to_the_exact_generator(polynomial):
    process = zhawkes_process()
    total = sum(T**-power * operator.act(polynomial) for power, operator in expansion(process, order=3).items())
    assert sp.expand(total - act(process, polynomial)) == 0


def test_skewed_marks_give_half_powers():
    skewed = Mark(values=(-1, 2), probabilities=("2/3", "1/3"))
    terms = expansion(JumpProcess(state=(x,), flow=(-x,), intensity=1, jump=(MARK / sp.sqrt(T),), mark=skewed))
    assert {power: dict(operator.terms) for power, operator in terms.items()} == {
        0: {(1,): -x, (2,): 1},
        sp.S.Half: {(3,): sp.Rational(1, 3)},
        1: {(4,): sp.Rational(1, 4)},
    }


def test_diverging_terms_may_cancel_and_the_scale_may_enter_smoothly():
    nearly_critical = JumpProcess(
        state=(x,), flow=(1 - T * x,), intensity=x, clock=T**2, jump=(sp.exp(-1 / T) / T,), mark=SIGNS
    )
    diffusion = limit(nearly_critical)
    assert (diffusion.drift, diffusion.covariance[0]) == ((1 - x,), x)


def test_fokker_planck_is_the_adjoint_of_the_generator():
    diffusion = limit(zhawkes_process().substitute({n_h: 0.5, n_z: 0.2, beta: 2, omega: 3, baseline: 1}))
    density, function = h**2 * (1 - h) ** 2 * (1 - z**2) ** 3 * (2 + z), h * z**3 + h**2
    defect = sp.expand(diffusion.act(function) * density - function * diffusion.fokker_planck(density).doit())
    assert defect != 0
    assert sp.integrate(defect, (h, 0, 1), (z, -1, 1)) == 0


def test_noise_factors_a_singular_covariance():
    a, b = sp.symbols("a b", real=True)
    jump = (MARK / sp.sqrt(T), 2 * a * MARK / sp.sqrt(T))
    diffusion = limit(JumpProcess(state=(a, b), flow=(0, 0), intensity=1 + b**2, jump=jump, mark=Mark()))
    assert diffusion.noise.cols == 1
    assert sp.simplify(diffusion.noise * diffusion.noise.T - diffusion.covariance) == sp.zeros(2)


@pytest.mark.parametrize(("jump", "reason"), [(MARK, "does not shrink"), (MARK / sp.log(T), "no expansion")])
def test_scalings_without_a_limit_say_why(jump, reason):
    with pytest.raises(NoAnswerError, match=reason):
        limit(JumpProcess(state=(x,), flow=(0,), intensity=1, jump=(jump,), mark=SIGNS))


@pytest.mark.parametrize("change", [{"state": (x, x)}, {"flow": ()}, {"intensity": MARK}, {"flow": ("exit()",)}])
def test_bad_definitions_are_refused(change):
    with pytest.raises(InputError):
        JumpProcess(**{"state": (x,), "flow": (0,), "intensity": 1, "jump": (1 / T,), "mark": SIGNS} | change)
