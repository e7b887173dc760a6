"""The block of the generator that decides whether a moment is finite."""

import sympy as sp

from qhawkes.theory.moments.monomials import moment_generator
from qhawkes.theory.process import JumpProcess, check_markov


def moment_matrix(process: JumpProcess, order: int, *, scale: object = None) -> tuple[sp.Matrix, sp.Matrix]:
    """Return the monomials m that first appear at a given order, and the matrix M in A m = M m + lower moments.

    For ZHawkes they are h^(order - j) z^(2 j), and the top eigenvalue of M is the growth rate Lambda(order).

    Parameters
    ----------
    process : JumpProcess
    order : int
    scale : number or Symbol, optional
        T. Without it, A is the generator of the limit.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> monomials, matrix = moment_matrix(zhawkes_process(), 1)
    >>> list(monomials), sp.factor(matrix.det())
    ([h, z**2], -2*beta*omega*(n_h + n_z - 1))
    """
    check_markov(process)
    generator = moment_generator(process, scale=scale)
    lower = {m for block in generator.blocks(generator.power(order - 1), most=1000) for m in block}
    fresh = [m for block in generator.blocks(generator.power(order), known=lower, most=1000) for m in block]
    return sp.ImmutableMatrix([generator.expression(m) for m in fresh]), sp.ImmutableMatrix(generator.matrix(fresh))
