"""The rate at which a moment grows from a very large state, where only the terms of the highest degree count."""

from __future__ import annotations

from fractions import Fraction
from operator import mul

import numpy as np

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.moments.blocks import MOST_SIGNED, sparse_matrix
from qhawkes.numerics.moments.chain import rates_in_time
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.polynomials import Monomial


def top_growth_rate(model: Model, order: int, *, scale: Fraction | None = None) -> float:
    """Return Lambda(order): the top eigenvalue among the monomials of the highest weighted degree in f^order.

    A mode of lower degree may decay more slowly, as z does beside z^2 here. It sets how long the start is remembered,
    but it has no part in the tail. This is for low orders: where terms cancel, rounding drowns the high ones.

    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["z"], intensity="1 + z^2 - z", flow={"z": "-z"}, jump={"z": "0.5*xi/sqrt(T)"})
    >>> top_growth_rate(model, 1)
    -1.75
    """
    with derivation_deadline():
        equations = equations_of(model, definition_of(model, periodic=True), scale)
        generator = equations.generator.rounded()
        power = generator.power(order)
        blocks = generator.blocks(power, most=MOST_SIGNED)
        weights = equations.weights(equations.system.observed)
    in_order = [weights.get(x, 0) for x in generator.state]

    def degree(monomial: Monomial) -> int:
        return sum(map(mul, monomial, in_order))

    top = max(map(degree, power), default=0)
    if not top:
        raise NoAnswerError("what is observed is bounded, so it has no large states to grow from")
    # The generator never raises the degree, so all the monomials of a block have the same one.
    spectra = (np.linalg.eigvals(sparse_matrix(generator, b).toarray()) for b in blocks if degree(b[0]) == top)
    return max(float(rates_in_time(generator, spectrum).max()) for spectrum in spectra)
