"""The numbers that were tuned for the tail of a general model, with one object for each method.

They were set on the seeded random models of `tests/benchmarks/bench_general_tail.py`. Those marked (error) enter a
reported error, and were chosen so that it covers exponents that are known otherwise. Those marked (guard) decide
whether a solution is believed. The rest decide the time that a method takes, the digits that it reaches, and how often
it refuses. One comment may run on over the fields that follow.

A *power* q is that of the Lyapunov function V, also called the size or the importance function. Only in
`ParticleTuning` is it that of the observed quantity. The *fastest* and the *slowest rate* are the inverses of the
model's time scales. g is the eigenfunction on the directions. An *octave* is a factor of two.
"""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class ChoiceTuning:
    """Which methods run, and how their answers are compared (`problems`, `comparison`)."""

    few_variables: int = 3  # An accurate spectral root then needs no particles. QARCH with more lags gets only them.
    many_variables: int = 12  # With more, polynomials lack room for their degrees, and particles take a cheap plan.
    slow_variables: int = 5  # A reduced model with so many takes long, so only a rough mu is worth it.
    stiff: float = 1e4  # (guard) the widest ratio of time scales for a reliable spectral root, or a reduced model
    accurate: float = 1e-2  # The particles reach this relative error. A rougher spectral root is worth their time.
    quick_spread: float = 150  # the ratio of time scales up to which they check a better one in a few seconds
    disagreement: float = 2  # (guard) Two methods are refused if they differ by so many times their errors' sum.


@dataclass
class ReachTuning:
    """The controlled paths that find the directions of large states (`sphere`), and a flow with no noise."""

    paths: int = 1000  # of the top part
    moves: int = 32  # of each. The later half leave 16000 directions, more than the largest basis needs.
    entry_paths: int = 160  # of the whole process, from whose ends those set out; also of a flow with no noise
    entry_moves: int = 12  # of each path of the whole process
    mark_step: float = 1 / 8  # of the quadrature rule whose nodes serve as the marks of their jumps
    drift_times: tuple[float, float] = (0.05, 3.0)  # the least in the fastest time scale, the most in the slowest
    pushes: tuple[float, float] = (0.2, 20.0)  # along a noise. A push of 1 changes the state by about its own size.
    push_steps: int = 16  # of Runge and Kutta's rule, in one push
    mark_flattening: float = 0.5  # Marks are drawn with their probabilities to this power, so that rare ones are seen.
    weak_noise: float = 1e-6  # of the slowest rate: a noise that is weaker has no time scale of its own
    sign_errors: float = 0.005  # A smaller share of directions with the other sign is put down to the steps' errors.
    flow_time: float = 200  # A flow with no noise is followed for so many of its slowest times,
    flow_step: float = 0.1  # in steps of this share of its fastest,
    most_flow_steps: int = 20_000  # but for no more steps than this.


@dataclass
class SearchTuning:
    """The first, rough solution, which also fits the Lyapunov function V (`eigenproblem.lyapunov_function`)."""

    smallest_power: float = 1 / 64  # Below it the equation is so nearly linear that Newton's method needs no help.
    largest_power: float = 4096.0  # With no root below it, the tail is too thin to solve.
    points: int = 800  # directions at which the equation is imposed
    points_with_jumps: int = 240  # the same, where each point also costs a quadrature over the marks
    mark_step: float = 1 / 4  # of that quadrature
    negative_share: float = 0.01  # (guard) of an eigenfunction g that may be negative, as a polynomial for a tiny g is
    typical: float = 0.9  # (guard) the quantile of a term over the directions, which sets its unit in the first V
    first_fits: int = 3  # (guard) of V, before the sign of any g is trusted
    bracket_width: float = 0.02  # (guard) relative: where the search ends, and a higher eigenvalue is sought
    largest_refit: float = 10.0  # the factor by which one fit may shrink V anywhere, or on a grid also raise it
    largest_log: float = 3.0  # of the factor by which one fit tries to change V
    noda_steps: int = 30  # at most, of Noda's iteration towards the eigenvalue at a given power
    noda_share: float = 0.7  # of the longest safe step, which leaves room for the error of so rough a g
    gauss_newton_steps: int = 10  # that even out the growth of V^q where particles go


@dataclass
class RefinementTuning:
    """The error of a series of ever finer solutions, of any discretisation (`eigenproblem.refinement`)."""

    safety: float = 3.0  # (error) times the last change. (guard) A stiff root must be so many errors from a whole q.
    least_of_change: float = 0.25  # (error) In `few_terms` and `ladder`, an error is at least this share of a change.
    residual_share: float = 0.02  # (error) of the residual, which mostly cancels in the eigenvalue
    rounding: float = 2e-14  # (error) relative, of the equation's typical term and of the result
    useless: float = 0.05  # (guard) A relative error above this says nothing about convergence.
    for_sign: float = 1e-3  # the tolerance of a continued Lyapunov exponent, of which only the sign is needed
    newton_steps: int = 12  # on one refinement. A start near the solution needs three or four.


class SpectralLimits(NamedTuple):
    """What the spectral method affords for some number of variables."""

    tolerance: float  # the relative error at which refinement stops. With more variables each digit costs more.
    rough_polynomials: int  # for the first solution
    most_polynomials: int  # for the finest
    first_nodes: tuple[int, ...]  # of the coarsest grid, in a quarter turn of each angle
    most_nodes: int  # of the finest grid
    grid_enough: float  # Polynomials seldom beat a grid with this relative error, and are then not tried.
    drop_tolerance: float  # of the incomplete LU factors, which would fill up with more than two angles


_LIMITS = (
    SpectralLimits(1e-10, 4, 16, (), 0, 0, 0),  # One variable has no angle, and so no grid.
    SpectralLimits(1e-10, 24, 240, (16,), 700, 1e-6, 1e-4),
    SpectralLimits(4e-9, 70, 560, (12, 9), 25_000, 1e-6, 1e-4),
    SpectralLimits(3e-7, 70, 720, (9, 6, 5), 120_000, 3e-5, 1e-2),
    SpectralLimits(3e-7, 70, 720, (7, 4, 4, 3), 150_000, 3e-5, 1e-2),
)


def limits_for(variables: int) -> SpectralLimits:
    """Return the row for one, two, ... variables. The last holds for any more."""
    return _LIMITS[min(variables, len(_LIMITS)) - 1]


@dataclass
class GridTuning:
    """Fourier collocation on a grid of all directions (`spectral.grid`)."""

    growth: float = 1.35  # of the nodes of an angle, in one refinement
    slow_growth: float = 1.12  # the same for an angle whose finest waves are smaller than another's
    resolved: float = 5  # by this factor
    most_failures: int = 3  # grids with no principal solution
    viscosity_order: int = 12  # Spectral viscosity damps a wave by this power of its frequency over the highest.
    gmres_accuracy: float = 1e-4  # relative, of one step of Newton's method
    gmres_steps: int = 120  # after which a mesh counts as unsolved
    adjoint_passes: int = 3  # of GMRES for the left eigenvector, each of which gains that accuracy
    diagonal_shift: float = 1e-3  # of the slowest rate, so that the preconditioner has no null vector
    dense_nodes: int = 500  # up to which a continued solution is preconditioned by dense LU factors
    most_fill: float = 30  # the entries of the incomplete LU factors, over those of the sparse matrix
    longest_move: float = 1 / 3  # of the power in one step of Newton's method, as a share of max(1, q)
    settled: float = 10.0  # Newton's method stops after a step below so many tolerances,
    next_step: float = 1e-2  # (error) as the next is at most this share of it.
    residual_factor: float = 5.0  # (error) The finest waves cancel this much less than the polynomials' residual.
    clearly_positive: float = 1e-3  # (guard) g, whose mean is 1, is surely positive at a point where it is above this.
    positive_everywhere: float = 0.1  # (guard) If it is above this at all the nodes, it vanishes nowhere between them.
    witnesses: int = 50  # (guard) reachable directions of each kind, at which g is looked at
    least_reached: float = 0.08  # (guard) the share of them at which it must be clearly positive


@dataclass
class PolynomialTuning:
    """Galerkin's method on orthonormal polynomials (`eigenproblem.basis`, `.galerkin`, `spectral.polynomials`)."""

    first: int = 6  # polynomials, in the first refinement
    growth: float = 1.5  # of their number, in each further one
    points_each: int = 4  # directions for each polynomial,
    spare_points: int = 100  # and so many more
    for_spreading: int = 70  # polynomials by which those directions are chosen
    mark_steps: tuple[float, ...] = (1 / 5, 1 / 6, 1 / 8, 1 / 10, 1 / 12, 1 / 16)  # for marks; particles use the last
    most_entries: float = 2e7  # in the jets of the basis, which jumps make long
    relation: float = 1e-4  # A product with a smaller norm is a relation among the angles. New ones have norms near 1.
    constant_angle: float = 1e-9  # the same, for the angles themselves
    settled: float = 1e-7  # Newton's method converges quadratically. After a relative step this small,
    next_step: float = 1e-4  # (error) the next is at most this share of it.
    vanished: float = 1e-2  # (error) the median of |g| over its mean, below which a residual over g is only rounding
    most_failures: int = 2  # refinements in a row with no positive solution,
    few: int = 60  # each on more polynomials than this
    reachable_share: float = 1 / 3  # of the most polynomials, on the reachable directions, if visited ones may follow
    enough: float = 1e-9  # (guard) a relative error there, at which the visited directions are not tried
    above_root: float = 1.08  # (guard) the power at which particles visit them, over the root
    rough_root: float = 3e-2  # the tolerance of that root
    stride: float = 1.4  # the factor by which their power moves if no root is found, and may lie above the root
    negative_resolvent: float = 0.1  # (guard) of the points. A higher eigenvalue turns a third or more negative.
    # (guard) Amplifications, as `Eigenpair` defines them, from which a solution on visited directions is overfitted:
    overfitted: float = 12  # by itself,
    overfitted_if_converging: float = 120  # though it carries on the convergence of the others,
    hopeless: float = 1e4  # and so far that neither more steps nor more polynomials help.
    distinct: float = 10  # (guard) So many errors apart, two values are two eigenvalues, and g is truly negative.


class ParticlePlan(NamedTuple):
    """The `populations`, the `step` in units of the fastest time, and the slowest times (`relaxations`) in a stage."""

    populations: int
    step: float
    relaxations: float


@dataclass
class ParticleTuning:
    """The Feynman-Kac particles, for about 1% of mu in a few seconds (`particles`).

    The *spread* is the fastest rate over the slowest.
    """

    usual_plan: ParticlePlan = ParticlePlan(16, 0.125, 4)  # for most models,
    stiff_plan: ParticlePlan = ParticlePlan(8, 0.25, 3)  # and for stiff or large ones
    stiff_spread: float = 100  # from which the second plan holds, and Lambda may have a kink
    widest_spread: float = 6000  # times the effort, above which the particles refuse
    block_steps: int = 4  # between two weighings of the particles, which cost about as much as one step
    fewest_blocks: int = 24  # in a stage
    stages: int = 4  # The first is discarded.
    particle_steps: int = 200_000  # for one population, where the spread leaves a choice
    fewest: int = 128  # particles in a population, at any effort
    most: int = 512  # at the effort 1, however short the run; also the starting directions of QARCH
    resample_below: float = 0.8  # the effective sample size, as a share of the particles
    probe: float = 1e-3  # of a typical Brownian increment, to find the slope of V along a noise
    largest_shift: float = 2.0  # by which importance sampling moves that increment, in standard deviations
    trial_particles: int = 32  # on which every possible jump is tried, to see which ones to favour
    most_jumps: float = 300  # of a particle in one step. Favouring large jumps at a high power can ask for billions.
    powers: tuple[float, float] = (1e-3, 256)  # between which a root is sought
    ceiling_margin: float = 1e-3  # how near, relatively, a power may come to that at which a jump has no moment
    first_power: float = 1.5  # at which that search starts
    width: float = 0.04  # the relative distance between the three powers that enclose the root
    wide: float = 0.15  # the same with many variables, and the distance beyond which V is chosen anew
    attempts: int = 6  # to enclose the root
    good: float = 0.02  # a relative error that needs no second try
    useless: float = 0.2  # (guard) With a larger one the corrections are not small, so they do not measure the bias.
    quadrature_error: float = 1e-6  # (error) of the fastest rate: what the rule for the marks may cost
    near_zero: float = 1e-7  # (error) Lambda(p) / p at this power stands for the Lyapunov exponent.


@dataclass
class ImportanceTuning:
    """The short runs that show where weighted particles go, and fit V there (`particles.importance`)."""

    particles: int = 600  # in the one population of such a run
    looks: int = 16  # at them, after as many again in which they forget their start. They span a usual stage.
    blocks: int = 3  # of steps between two looks
    step: float = 0.5  # in units of the fastest time
    most_stretch: float = 10  # of that step, in a stiff model
    strongest_noise: float = 3.0  # the greatest factor on a particle's noise, in the later looks
    settled: float = 1.0  # A fit that changes log V^q by less than this, in standard deviation, is the last.
    most_fits: int = 4  # of V, each after a run. The spectral method takes as many to bring a run near its root.
    qarch_discounts: tuple[float, ...] = (1.0, 0.9, 0.7, 0.4)  # how much less each later bin counts in V


@dataclass
class MomentTuning:
    """The moments of whole orders (`whole_moments`). Beyond each limit one of them takes seconds."""

    exact_order: int = 16  # the highest, from the generator of any model
    gain_order: int = 128  # the highest, from the gain of a model by kernels
    most_monomials: int = 5000  # in such a gain,
    most_signed_monomials: int = 800  # or in one where a Zumbach kernel has terms of both signs
    gain_accuracy: float = 5e-7  # (guard) the relative error from rounding at which such a gain is refused
    most_dense: int = 40  # unknowns for which all the eigenvalues cost no more than the largest
    nodes: int = 6  # orders through which the gain is interpolated


@dataclass
class ReductionTuning:
    """Long kernels as a few exponentials, with a correction for the rest (`long_memory`)."""

    most_exact_terms: int = 4  # A kernel with more, all of one sign, is reduced, and the Hawkes kernel along with it.
    accuracy: float = 1e-9  # of the long sum that stands for a power law,
    horizon: float = 1e12  # up to so many of the longest time scales
    margin: int = 8  # octaves around the model's time scales, in which the first shift is sought
    rounds: int = 4  # of choosing it and guessing mu in turn
    slowest_pace: float = 0.02  # the least mu - 1 by which the time of a burst is scaled
    strides: tuple[int, ...] = (2, 4, 7)  # octaves from the outermost shifts, at which a further one is tried
    monomials_to_choose: int = 3000  # at most, in the gain by which a further term is chosen
    monomials_to_measure: int = 25_000  # and in that by which its effect is measured
    highest_order: int = 32  # of either
    tolerance: float = 3e-5  # the relative error of mu at which no more terms are solved
    rough_tolerance: float = 1e-3  # the same, if the next model would have `ChoiceTuning.slow_variables`
    solver_share: float = 0.05  # of the expected error, which is left to the spectral method
    for_moments: float = 1e-3  # A reduced model this near in mu serves the moments as well as a larger one.
    negligible: float = 0.005  # No more effects are added up once the largest left is below this share of their sum.
    most_terms: int = 14  # whose effects are added up, at most
    terms_left: float = 4  # (error) The terms that were not counted add up to at most so many times the largest.
    # (error) The share of a term's effect that its interpolation to mu may miss:
    doubt: float = 0.03  # between whole orders from 2 on,
    doubt_of_turns: float = 1.0  # if the effect both falls and rises with the order,
    doubt_outside: float = 0.4  # beyond the orders that were in reach (times mu over the highest of them),
    doubt_if_heavy: float = 3.0  # and below 2.
    unseen: float = 5e-6  # (error) of mu, for terms that change no moment of a whole order but still move the root
    unseen_if_heavy: float = 1e-2  # (error) the same, below 2
    miss_factor: float = 1.5  # (error) on the share of its error that the next smaller model used up, see `_better`


@dataclass
class LadderTuning:
    """Markov models with ever more terms, for a loop through a memory (`volterra.ladder`).

    These were set on quadratic rough Heston and rough ZHawkes, against whole orders and the multiscale method.
    """

    # With each term, the points at which a transform is kept reach so much further in log(rate), at each end:
    stride: float = 0.9  # as a rule,
    fast_stride: float = 1.2  # at the fast end of a singular trend,
    slow_stride: float = 1.7  # and, for the spectral method below mu = 2, at the slow end of a kernel with a power tail
    most_terms: int = 9  # of one kernel
    rough: float = 5e-3  # A model with `ChoiceTuning.slow_variables` is solved if mu > 1 is still rougher than this.
    most_monomials: int = 30_000  # in a gain,
    most_factorised: int = 4000  # or in one with activities, whose factors fill up
    highest_order: int = 100  # A thinner tail is refused, as its rungs can take minutes.
    most_moves: int = 6  # of the three orders, on one rung
    least_instant: float = 1e-7  # A response with no instant part is no Hawkes loop, so its gain gets this share.
    tolerance: float = 2e-3  # the relative error of mu at which no more terms are solved,
    gain_tolerance: float = 2e-4  # and at which no more gains are taken
    slowest_fall: float = 0.7  # (error) the highest ratio of the geometric series that the last two changes begin
    least_error: float = 3e-4  # (error) relative
    useless: float = 0.1  # (guard) With a larger relative error the series have not begun to converge.


class Level(NamedTuple):
    """One refinement of the multiscale method. Spacings are in octaves."""

    shift_spacing: float  # between the shifts, each of which gives a kernel one term
    left_out: float  # the change of mu by the lags beyond the horizon, at which it is moved out no further
    most_octaves: float  # from the fastest shift to the horizon
    scale_spacing: float  # between the rates s of the discounted intensities V_s
    particles: int  # that give the points
    is_cubic: bool  # whether the basis has cubic monomials, or stops at squares


class Mix(NamedTuple):
    """The balance between dormant states and bursts, among the points of the multiscale method."""

    leaning: float  # A slow scale counts for more in the weights, by this power of its time.
    renewed: float  # the share of the particles that new bursts replace, at each length of step but the last


@dataclass
class MultiscaleTuning:
    """Galerkin's method on all the time scales of a long kernel at once (`long_memory.multiscale`)."""

    highest_mu: float = 4  # It is tried below this mu,
    needless: float = 2e-4  # unless the few terms have left at most this relative error.
    tolerance: float = 5e-4  # the relative error at which refinement stops
    levels: tuple[Level, ...] = (  # the refinements, in turn
        Level(2.0, 2e-4, 26, 2.2, 1500, False),
        Level(1.8, 1e-4, 28, 2.1, 2200, True),
        Level(1.7, 5e-5, 30, 2.0, 3000, True),
        Level(1.6, 5e-5, 31, 1.9, 4500, True),
        Level(1.5, 5e-5, 32, 1.8, 6000, True),
    )
    infinite_mean: float = 1.015  # Above this n_Z / (1 - n_H), mu is well below 1 and the basis suits far lags badly,
    rougher: float = 25  # so this many times more is left out.
    fastest_shift: float = 4.0  # in units of the fastest rate
    fastest_scale: float = 2.0  # likewise
    nearest_horizon: float = 6  # octaves past the time of a burst
    far_lags_factor: float = 2.0  # (error) on their geometric series. Longer horizons showed 1 to 4 times that series.
    most_monomials: int = 200_000  # in the gain that measures them
    most_scales: int = 25  # A refinement with more V_s is passed over.
    most_work: int = 1_600_000  # particles times scales squared: about 1 GB
    first_step: float = 0.1  # of the particles, at most, in units of the slowest time
    last_step: float = 0.25  # in units of the fastest
    noise_factor: float = 4  # The noise needs steps so many times shorter than a decay at the same rate does.
    block_steps: int = 2  # between two weighings of the particles
    blocks: int = 6  # times q^2, at each length of step, as a high power needs rarer states
    fewest_blocks: int = 12  # the least number of those
    looks: int = 4  # at the particles, with as many blocks of the last length before each
    mixes: tuple[Mix, ...] = (Mix(0.3, 0), Mix(0, 0.3))  # The second is for weak slow terms, which start few bursts.
    most_boost: float = 2.0  # of the weights of a scale that few particles have, at one length of step
    least_squares: float = 0.8  # the weight of least squares beside Galerkin's method
    longest_move: float = 0.05  # of q in one step of Newton's method, as a share of it
    settled: float = 1e-3  # After a relative step this small,
    next_step: float = 0.03  # (error) the next is at most this share of it.
    residual_factor: float = 7.0  # (error) on the residual, as these points are not well spread and less of it cancels
    negative_share: float = 1e-3  # (guard) of the eigenfunction, from which a solution is passed over
    overfitted: float = 100  # (guard) the amplification from which a solution is passed over
    least_slope: float = 0.05  # (guard) |mu - 1| over |log(gain of order 1)|, truly about 1/2 or more. Less is stuck.


CHOICE, REACH, SEARCH, REFINEMENT = ChoiceTuning(), ReachTuning(), SearchTuning(), RefinementTuning()
GRID, POLYNOMIALS, PARTICLES, IMPORTANCE = GridTuning(), PolynomialTuning(), ParticleTuning(), ImportanceTuning()
MOMENTS, REDUCTION, MULTISCALE = MomentTuning(), ReductionTuning(), MultiscaleTuning()
LADDER = LadderTuning()
