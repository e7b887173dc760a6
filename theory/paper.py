"""Formulas as the paper prints them. They are shown beside ours, and no derivation or solver depends on them."""

import sympy as sp

from qhawkes.theory.tail.equations import a_star, x
from qhawkes.theory.zhawkes import chi, n_h, n_z

_gamma = 1 - n_h + chi

FAST_HAWKES = n_h / (1 - n_h) * (1 - chi * (1 - n_h - n_z) / (1 - n_h) ** 2)
FIRST_CORRECTION = (n_h * (1 - n_h - n_z) * x + n_h**2 * x**2 / 2) / (1 - n_h) ** 3 * sp.exp(-n_h * x / (1 - n_h))
SLOW_HAWKES = n_h / (chi * (1 - n_z))
WEAK_HAWKES = n_h / (chi * (1 - n_z))
WEAK_ZUMBACH_CONDITION = (_gamma * a_star - n_h) * (_gamma + (_gamma + 2 * chi) * a_star) - a_star**2 * chi**2
