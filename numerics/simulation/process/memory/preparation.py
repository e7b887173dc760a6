"""From a process with a memory to a run by the scheme of `code/volterra`."""

from dataclasses import replace

from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.exponentials.memories import check_order, is_exponential, order_of
from qhawkes.numerics.simulation.plan import Plan
from qhawkes.numerics.simulation.prepared import Coarser, Prepared
from qhawkes.numerics.simulation.process.memory.scheme import Scheme
from qhawkes.numerics.simulation.process.memory.step_averages import integral, unresolved
from qhawkes.numerics.simulation.process.memory.time_scales import MemoryScales, default_step
from qhawkes.numerics.simulation.process.structure import noisy_rows
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.theory.errors import InputError
from qhawkes.theory.process import JumpProcess

_STEP_RATIO = 4  # chosen: of the run that measures the bias. It adds a quarter to the steps
_WORTH_A_NOTE = 1e-3  # chosen: the share of a squared kernel that the steps leave out


def needs_scheme(process: JumpProcess) -> bool:
    """Whether a lift would be too stiff to simulate: under a fractional kernel, or a power law with noise."""
    noisy = bool(noisy_rows(process))
    return any(order_of(kernel) != 1 or (noisy and not is_exponential(kernel)) for _, kernel in process.memories)


def least_order(process: JumpProcess) -> float:
    """Return the power of the step that the bias of a mean is taken to fall with."""
    return min(1.0, *(order_of(kernel) for _, kernel in process.memories))


def prepare_scheme(dynamics: Dynamics, plan: Plan, *, step: Number | None, tolerance: Number) -> Prepared:
    """Prepare a run, and beside it one with a longer step."""
    for variable, kernel in dynamics.process.memories:
        check_order(variable, kernel)
    duration, extremes = plan.horizon + plan.burn_in, plan.record == "bars"
    scales = MemoryScales(dynamics, duration)

    def scheme_for(length: float) -> Scheme:
        return Scheme(dynamics, shortest=length, duration=duration + length, tolerance=tolerance, extremes=extremes)

    if step is None:
        fine = plan.in_steps(default_step(lambda length: scheme_for(length).engine(length, 0.0), scales, duration))
    else:
        fine = plan.in_steps(float(positive(step, "step")))
        if fine.step * (binding := scales.binding()) > 1:
            raise InputError(f"the step must be well below {1 / binding:.3g}, the shortest time scale: shorten it")
    scheme, coarser = scheme_for(fine.step), None
    if fine.steps > 1:
        coarse = replace(fine, record="statistics", cells=0, seed=(plan.seed + 1) % 2**128)
        coarse = coarse.in_steps(plan.horizon / max(1, fine.steps // _STEP_RATIO))
        gain = (coarse.step / fine.step) ** least_order(dynamics.process) - 1
        coarser = Coarser(scheme.engine(coarse.step, -coarse.burn_in), coarse, gain)
    engine = scheme.engine(fine.step, -fine.burn_in)
    return Prepared(
        engine=engine,
        plan=fine,
        parameters={"scheme": "volterra", "step": fine.step},
        notes=_notes(scheme, fine.step, duration),
        kernel_error=scheme.error,
        random=bool(engine.program.kinds or engine.program.sources),
        coarser=coarser,
    )


def _notes(scheme: Scheme, step: float, duration: float) -> tuple[str, ...]:
    notes = []
    for row in scheme.noisy:
        kernel, name = scheme.kernels[row], scheme.dynamics.process.state[row]
        left_out = unresolved([kernel], step)[0, 0]
        if left_out > _WORTH_A_NOTE * (whole := integral([kernel, kernel], duration)):
            notes.append(
                f"{left_out / whole:.1%} of the squared kernel of {name} varies within a step, and is put back by its "
                f"variance alone; beyond that, the law of {name} at one time converges slowly with the step"
            )
    return tuple(notes)
