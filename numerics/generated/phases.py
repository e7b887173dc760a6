"""The exponents of C and D, for phi ~ t^(-1 - epsilon) and k ~ t^(-delta).

Each function returns pairs of a name and a tuple:

    conditions   (a value that must be positive, the inequality, what fails without it, whether it is only assumed)
    powers       for each exponent, the (value, formula, origin) of which it is the least
    floors       the delta above which each phase holds, from the first phase to the last
    boundaries   (the delta of the line, its formula, what changes there)
    published    the paper's rows: (the delta above which it holds, beta, beta', rho)

Written by `qhawkes derive`. Do not edit.
"""

from typing import Any


def non_critical(epsilon: Any, delta: Any) -> Any:
    """Tr K < 1."""
    return (('conditions', ((epsilon, 'epsilon > 0', 'Tr K is infinite', False), (2*delta - 1, 'delta > 1/2', 'Tr K is infinite', False), (1 - epsilon, 'epsilon < 1', 'the analysis assumes a Hawkes kernel of infinite mean lag, as the paper does', True))), ('powers', (('beta', ((epsilon + 1, 'epsilon + 1', 'the diagonal of K, through its resolvent'), (4*delta - 2, '4 delta - 2', 'the double integral of K D over long lags far apart'))), ('beta_prime', ((3*delta - 1, '3 delta - 1', 'the integral of K D over one short and one long lag'), (epsilon + 1, 'epsilon + 1', 'the diagonal of K, through its resolvent'))), ('rho', ((delta, 'delta', '2 K m^2'), ((delta + epsilon + 1)/(2), '(delta + epsilon + 1)/2', '2 K m^2, carried to long lags by the diagonal of K'))))), ('floors', ((epsilon + 3)/(4), (epsilon + 2)/(3), (0*epsilon + 1)/(2))), ('boundaries', (((epsilon + 3)/(4), '(epsilon + 3)/4', 'two terms tie for beta'), ((epsilon + 2)/(3), '(epsilon + 2)/3', "two terms tie for beta'"), (epsilon + 1, 'epsilon + 1', 'two terms tie for rho'), ((0*epsilon + 3)/(4), '3/4', 'beta = 1, where long memory sets in'))), ('published', (((epsilon + 3)/(4), epsilon + 1, epsilon + 1, delta), ((epsilon + 2)/(3), 4*delta - 2, epsilon + 1, delta), ((0*epsilon + 1)/(2), 4*delta - 2, 3*delta - 1, delta))))


def critical(epsilon: Any, delta: Any) -> Any:
    """Tr K = 1."""
    return (('conditions', ((epsilon, 'epsilon > 0', 'Tr K is infinite', False), (2*delta - 1, 'delta > 1/2', 'Tr K is infinite', False), (1 - 2*epsilon, 'epsilon < 1/2', 'the variance of the intensity diverges at low frequencies', False), (2*delta - epsilon - 1, 'delta > (epsilon + 1)/2', 'the off-diagonal feedback gains strength with the lag, so that D diverges', False))), ('powers', (('beta', ((1 - 2*epsilon, '1 - 2 epsilon', 'the diagonal of K, through its resolvent'), (4*delta - 2*epsilon - 2, '4 delta - 2 epsilon - 2', 'the double integral of K D over long lags far apart'))), ('beta_prime', ((1 - epsilon, '1 - epsilon', 'the diagonal of K, through its resolvent'), (3*delta - epsilon - 1, '3 delta - epsilon - 1', 'the integral of K D over one short and one long lag'))), ('rho', (((delta - epsilon + 1)/(2), '(delta - epsilon + 1)/2', '2 K m^2, carried to long lags by the diagonal of K'), ((2*delta - epsilon)/(2), '(2 delta - epsilon)/2', '2 K m^2'))))), ('floors', ((0*epsilon + 3)/(4), (0*epsilon + 2)/(3), (epsilon + 1)/(2))), ('boundaries', (((0*epsilon + 3)/(4), '3/4', 'two terms tie for beta'), ((0*epsilon + 2)/(3), '2/3', "two terms tie for beta'"), (1, '1', 'two terms tie for rho'))), ('published', (((0*epsilon + 3)/(4), 1 - 2*epsilon, 1 - epsilon, delta), ((0*epsilon + 2)/(3), 4*delta - 2*epsilon - 2, 1 - epsilon, delta), ((epsilon + 1)/(2), 4*delta - 2*epsilon - 2, 3*delta - epsilon - 1, delta))))
