"""Which ZHawkes model has the tail of a given model. Every solver asks here. A `ZHawkes` is answered without sympy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import JumpLaw, Model, QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.kernels import PowerLaw

if TYPE_CHECKING:
    import sympy as sp

    from qhawkes.theory.system.recognition import Kernels


@dataclass(frozen=True)
class ZHawkesPart:
    """A model without its leverage, which plays no part in the tail as long as the intensity stays positive.

    Attributes
    ----------
    model : ZHawkes
    has_leverage : bool
        Whether any was set aside.
    least_intensity : sympy number or None
        If the leverage is a term L z of the intensity, the exact value of baseline - L^2 / 4. None if there is no
        leverage, or if its kernel is no multiple of the Zumbach kernel.
    """

    model: ZHawkes
    has_leverage: bool = False
    least_intensity: sp.Expr | None = None


def zhawkes_part(model: Model) -> ZHawkesPart | None:
    """Return the ZHawkes model that has this model's tail, with what is known of the leverage that was set aside.

    The Hawkes and the Zumbach kernel must each be at most one exponential. Leverage of any shape may stand beside a
    Zumbach kernel.

    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["z"], intensity="1 + z^2 - z", flow={"z": "-z"}, jump={"z": "xi / sqrt(9 * T)"})
    >>> part = zhawkes_part(model)
    >>> part.model.zumbach_norm, part.has_leverage, part.least_intensity
    (Fraction(1, 18), True, 3/4)
    """
    check_model(model)
    if isinstance(model, ZHawkes):
        return ZHawkesPart(model)

    from qhawkes.numerics.models.process_model import ProcessModel
    from qhawkes.numerics.models.recognition import exact_kernels, without_leverage

    with derivation_deadline():
        found = exact_kernels(model.definition) if isinstance(model, ProcessModel) else _unrounded_kernels(model)
        if found is None or (simple := without_leverage(*found)) is None:
            return None
        kernels = found[0]
        is_power_law = isinstance(model, QHawkes) and isinstance(model.leverage, PowerLaw)
        if not (kernels.leverage or is_power_law):
            return ZHawkesPart(simple)
        if not kernels.zumbach:
            return None
        return ZHawkesPart(simple, True, None if is_power_law else kernels.least_intensity())


def _unrounded_kernels(model: Model) -> tuple[Kernels, JumpLaw] | None:
    """Read the floats of a model by kernels as its process does. Leverage that is a power law is left out."""
    from qhawkes.numerics.models.processes import unrounded, unrounded_terms
    from qhawkes.theory.system.recognition import Kernels

    general = model.as_qhawkes()
    if any(isinstance(k, PowerLaw) or (k and len(k.rates) > 1) for k in (general.hawkes, *general.zumbach)):
        return None
    hawkes, leverage = unrounded_terms(general.hawkes, root=False), unrounded_terms(general.leverage, root=True)
    zumbach = [unrounded_terms(kernel, root=True) for kernel in general.zumbach]
    return Kernels(unrounded(general.baseline), hawkes, zumbach, leverage), general.jumps
