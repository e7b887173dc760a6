"""Linear coordinates that show a cancellation which a model's own variables hide.

Let rises feed u, falls feed d, and their balance a trend z. Then u and d grow like z^2, but u - d only like z, and the
mean drift of z holds u - d. No weights of u, d and z can say that, and no powers of them close. The linear forms that
grow no faster than a variable include all that its mean drift needs. So the new coordinates are taken from those spaces
of forms, smallest first.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from qhawkes.theory.system.forms import Form, Space, applied, multiplied_out
from qhawkes.theory.system.record import System, Vector
from qhawkes.theory.system.region import invariant_region


def adapted(system: System) -> System:
    """Return the same process in such coordinates, in numbers. If they are its own, return the argument itself."""
    if len(system.state) < 3:  # It takes two for a difference, and a third that it drives.
        return system
    forms = _adapted_basis(system.numeric)
    return system if all(len(form) == 1 for form in forms) else _in_basis(system.numeric, forms)


def _adapted_basis(system: System) -> list[Form]:
    """Return as many independent forms as there are variables."""
    mean_drift = [
        drift + sum(jump.rate * jump.mark.expectation(jump.sizes[i]) for jump in system.jumps if jump.sizes[i] != 0)
        for i, drift in enumerate(system.drift)
    ]

    def closed(space: Space) -> Space:
        larger = space.including(space.of(mean_drift))
        return space if larger is space else closed(larger)

    spaces = (closed(Space(system.state).including([x])) for x in system.state)
    forms: list[Form] = []
    for space in sorted(spaces, key=lambda space: len(space.basis)):
        for form in space.basis.values():
            if len(forms) < len(system.state) and len(Space(system.state, [*forms, form]).basis) > len(forms):
                forms.append(form)
    return forms


def _in_basis(system: System, forms: list[Form]) -> System:
    state: tuple[sp.Symbol, ...] = ()
    for form in forms:
        (x,) = Space(system.state, [form]).variables
        while x in state:  # A long name leaves out the middle terms, where two forms may differ.
            x = sp.Symbol(f"{x}'", real=True)
        state += (x,)
    matrix = sp.Matrix([[form.get(place, 0) for place in range(len(state))] for form in forms])
    old = dict(zip(system.state, matrix.solve(sp.Matrix(state)), strict=True))

    def of(vector: Vector) -> Vector:
        return tuple(applied(form, vector) for form in forms)

    moved = replace(
        system,
        state=state,
        drift=of(system.drift),
        noises=tuple(map(of, system.noises)),
        jumps=tuple(replace(jump, sizes=of(jump.sizes)) for jump in system.jumps),
        start=of(system.start),
        # The edges of the old variables are no longer those of any one variable, so they would not be guessed.
        nonnegative=(*system.nonnegative, *((fact, str(fact)) for fact in invariant_region(system).facts)),
    )
    return moved.map(lambda entry: multiplied_out(sp.S(entry).xreplace(old)))
