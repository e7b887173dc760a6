"""The shape of a model, with its numbers taken out.

A program refers to each number by its slot in an array that is passed at run time, so one compilation serves other
scales and parameter values. It holds no name or text of the user's, and nothing of sympy's.
"""

from typing import Literal, NamedTuple

Slot = int
Method = Literal["chain", "direct", "thinning", "time change", "splitting", "euler", "volterra"]


class Node(NamedTuple):
    """An expression.

    | op | value | data |
    | number, variable | that number or state variable | its slot or index |
    | mark | xi | |
    | sum | c_0 + sum c_i args[i] | the slot of c_1, the next following it; that of c_0, or -1; the sign of each c_i |
    | power | args[0]^(p / q) | p, q |
    | product, min, max, abs, sign, exp, log, tanh | that function of args | |
    """

    op: str
    args: tuple["Node", ...] = ()
    data: tuple[int, ...] = ()


# The entries of a vector that are not zero, each after the index of its state variable.
Sparse = tuple[tuple[int, Node], ...]


class Law(NamedTuple):
    """A law of marks, whose parameters start at `slot`. A discrete one has `size` values, then their running totals.

    A geometric law has the mean of the exponential number that it rounds up. A Poisson law has its mean, the least
    value that is drawn, the chance of that, and the greatest.
    """

    name: str
    slot: Slot
    size: int = 0


class Kind(NamedTuple):
    """A kind of event. Without a `law`, its mark is 0."""

    intensity: Node
    jump: Sparse
    law: Law | None


class Periodic(NamedTuple):
    """A `kind` that comes at a fixed interval, and has the intensity 0. At `slot` is the interval, and then what
    rounding took from it."""

    kind: int
    slot: Slot


class Lattice(NamedTuple):
    """A variable that is always a whole multiple of a unit. The path holds the multiple, which no rounding can move.

    From `slot` on come the unit, what rounding took from it, and its inverse.
    """

    variable: int
    slot: Slot


class Glide(NamedTuple):
    """The flow dx/dt = drive - decay x of one variable.

    From `slot` on come drive, decay and their ratio, then two numbers that bound how far x can move in a time t:
    |dx/dt| min(stretch t, reach). The last two are the decay in doublings per unit of time, and the time after which
    it is complete. Variables with equal decays share a `group`, and so one exponential.
    """

    variable: int
    slot: Slot
    driven: bool
    group: int | None  # None where the decay is 0
    sense: int  # the sign that dx/dt always has, or 0
    fades: bool  # whether |x| only falls


class Wall(NamedTuple):
    """An edge of the domain: a linear function `gap` that stays >= 0, because the noise across it vanishes with it.

    `crossing` is what one Brownian motion contributes to d(gap). A gap above the number in `floor` is 0, but rounded.
    """

    gap: Node
    crossing: Node
    floor: Slot


class Barrier(NamedTuple):
    """A `gap` at whose zero its own `drift` has a pole, as in a Bessel process. `variance` is that of its noise."""

    gap: Node
    drift: Node
    variance: Node


class NoiseSource(NamedTuple):
    """A Brownian motion. It is `additive` if its coefficients depend on none of the variables that it moves."""

    coefficients: Sparse
    walls: tuple[Wall, ...]
    additive: bool


class Convolution(NamedTuple):
    """A `variable` with a memory, and the variables that are its `factors`, one for each exponential.

    From `slot` on come its start and the kernel's mean over the first step. Then, for each factor, come its decay in a
    step and its gain from the variable's input.
    """

    variable: int
    factors: range
    slot: Slot


class Clock(NamedTuple):
    """A linear gap in the variables `rows`, whose integral is the time of some Brownian motions.

    From `slot` on come the floor of its rounding, its constant and its gradient. `slopes` times the gap are a part of
    the flow. Each of the `noises` lists a variable, its coefficient over the root of the gap, and False; or else the
    whole coefficient, and True.
    """

    rows: tuple[int, ...]
    slot: Slot
    slopes: Sparse
    noises: tuple[tuple[tuple[int, Node, bool], ...], ...]


class Volterra(NamedTuple):
    """The scheme for variables with a memory. `flow` and `noises` hold what is on none of the `clocks`.

    The flow of the variables in `corrected` is averaged over the two ends of a step. Each of the `residuals` lists
    some variables, each with the slot of its gain.
    """

    convolutions: tuple[Convolution, ...]
    flow: Sparse
    corrected: tuple[int, ...]
    noises: tuple[Sparse, ...]
    clocks: tuple[Clock, ...]
    residuals: tuple[tuple[tuple[int, Slot], ...], ...]


class Program(NamedTuple):
    """All that the generated code depends on.

    `intensity` is None where it is the sum of those of the kinds, and `observed` where it is the total intensity.
    `poles` are what the flow and the noise divide by: a step may not change the sign of one. Time `averages`,
    and the `extremes` of the price, may be left out. That changes no path. Each of the `totals` is a variable that is
    reported with some others added to it.
    """

    method: Method
    variables: int
    kinds: tuple[Kind, ...]
    flow: Sparse
    glides: tuple[Glide, ...]
    sources: tuple[NoiseSource, ...]
    poles: tuple[Node, ...]
    lattices: tuple[Lattice, ...]
    intensity: Node | None
    observed: Node | None
    price: Node | None
    barriers: tuple[Barrier, ...]
    schedule: tuple[Periodic, ...] = ()
    volterra: Volterra | None = None
    totals: tuple[tuple[int, tuple[int, ...]], ...] = ()
    averages: bool = True
    extremes: bool = True

    @property
    def stepped(self) -> bool:
        """Whether time moves on by a fixed step."""
        return self.method in ("splitting", "euler", "volterra")

    @property
    def continuous(self) -> list[int]:
        """The variables that the flow or a noise moves."""
        vectors = [self.flow, *(source.coefficients for source in self.sources)]
        return sorted({index for vector in vectors for index, _ in vector})


# The slots that every program has: 1 / clock; the first and the longest window of thinning; the size of the terms of
# the first intensities; a fixed step, its square root, and the time at which the steps begin.
TICK, FIRST_WINDOW, LONGEST_WINDOW, FIRST_SIZE, STEP, ROOT_STEP, ORIGIN, FIXED_SLOTS = range(8)
