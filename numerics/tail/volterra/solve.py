"""The tail of a model with a memory that is no sum of exponentials."""

from dataclasses import replace

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import part_of
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.models.memory_limit import limit_definition
from qhawkes.numerics.models.processes import memory_definition
from qhawkes.numerics.tail.request import TailRequest
from qhawkes.numerics.tail.result import ModelTail, no_power_tail, power_tail
from qhawkes.numerics.tail.volterra.equation import UnseenError, VolterraEquation, not_shown
from qhawkes.numerics.tail.volterra.ladder import ladder_root
from qhawkes.numerics.tail.volterra.linear import linear_conditions
from qhawkes.numerics.tail.volterra.quadratic import CONDITIONS, NO_DEGREE, QuadraticLoop, quadratic_loop
from qhawkes.theory.errors import NoAnswerError

_REDUCED = (
    "the kernels are reduced to a few exponentials, and what those leave out is put back; the error allows for it"
)


def volterra_tail(model: Model, of: Observed | None, request: TailRequest) -> ModelTail:
    """Return the tail of the size of what the limit observes, if that limit is linear or quadratic Hawkes."""
    if request.side != "both":
        raise NoAnswerError(
            "with a memory, only the tail of the size of a quantity is solved, and not that of one side"
        )
    if request.method not in ("auto", "spectral"):
        raise NoAnswerError(
            f"the method '{request.method}' needs a Markov state, which this memory does not have; use the method "
            "'auto', or give a few exponentials as the memory"
        )
    definition = memory_definition(model, of)
    with derivation_deadline():
        equation = VolterraEquation.of(limit_definition(definition))
        conditions = linear_conditions(equation)
        loop = None if conditions else quadratic_loop(equation)
    tail = no_power_tail("linear bound") if loop is None else _of_loop(loop, request)
    return replace(
        tail,
        conditions=conditions or CONDITIONS,
        observed=definition.observed_name,
        has_returns=definition.written.price is not None,
        is_limit=definition.numeric.is_scaled,
    )


def _of_loop(loop: QuadraticLoop, request: TailRequest) -> ModelTail:
    root = ladder_root(loop, part_of(request.progress, 0, 1))
    # If mu < 1, a sum over the past with the weights w converges only if that of w^mu does.
    least = 1 / min(loop.falls)
    if root.value - root.error <= least:
        raise NoAnswerError(
            f"a memory this long needs the variance's mu above {least:.3g} to be stationary, and it is "
            f"{with_error(root.value, root.error)}: weaken the feedback"
        )
    if not loop.degree > 0:
        raise not_shown("seen", NO_DEGREE, UnseenError)
    return power_tail(root.times(1 / loop.degree), "spectral", _REDUCED)
