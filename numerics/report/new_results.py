"""Results of this project that the paper does not have, each beside an independent estimate."""

import numpy as np

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.models.builtin import ZHawkes
from qhawkes.numerics.report.entries import SPREAD, Entry, Section, TextTable, confirm
from qhawkes.numerics.report.setting import Setting
from qhawkes.numerics.study.zhawkes_sweep import sweep
from qhawkes.numerics.tail.by_particles import particle_lyapunov_exponent, particle_tail_exponent
from qhawkes.numerics.tail.zhawkes.exponent import tail_exponent
from qhawkes.numerics.tail.zhawkes.growth import lyapunov_exponent
from qhawkes.numerics.validation.suite import validate

_POINTS = (("mu", 0.8, 0.06, 0.1), ("mu", 0.5, 0.2, 1), ("mu", 0.5, 1, 1), ("Lyapunov exponent", 0.8, 0.5, 1))


def new_results(setting: Setting) -> Section:
    """Draw the map of nu and the convergence to the limit, and check the solver by particles."""
    entries, rows, effort = [], [], setting.effort
    for name, n_h, n_z, chi in _POINTS:
        quantity = f"{name} at {n_h, n_z, chi}"
        model, seed = ZHawkes(hawkes_norm=n_h, zumbach_norm=n_z, zumbach_rate=chi / 2), setting.seed_for(quantity)
        if name == "mu":
            tail = tail_exponent(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi)
            value, error, check = tail.mu, tail.error, particle_tail_exponent(model, seed=seed, effort=effort)
        else:
            growth = lyapunov_exponent(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi)
            value, error = float(growth.value), growth.error
            check = particle_lyapunov_exponent(model, seed=seed, effort=effort)
        entries.append(confirm(quantity, value, error, check=(check.value, check.error / SPREAD)))
        rows.append((quantity, with_error(check.value, check.error)))

    points = 41 if effort >= 1 else 11
    hawkes, zumbach = np.linspace(0, 0.95, points)[:, None, None], np.linspace(0.02, 0.6, points)[:, None]
    grid = sweep(hawkes_norm=hawkes, zumbach_norm=zumbach, chi=[0.1, 1, 10])
    grid.plot(setting.folder / "map.png")
    validation = validate(seed=setting.seed, effort=effort)
    validation.plot(setting.folder / "convergence.png")
    entries.append(
        Entry(
            quantity=f"failed checks of qhawkes validate, out of {len(validation.checks)}",
            printed="",
            value=float(len(validation.failed)),
            error=0.0,
            verdict="confirmed" if validation.passed else "not confirmed",
        )
    )
    return Section(
        title="Beyond the paper",
        text=(
            "These results are ours, and are checked numerically, not proved. "
            "Points are (n_H, n_Z, chi), and nu = 2 mu. "
            "The third is stationary with an infinite mean. The fourth has a positive Lyapunov exponent, so it is not "
            "stationary, although n_H is below 1."
        ),
        entries=tuple(entries),
        tables=(TextTable("The same by particle simulation, with bounds", ("quantity", "estimate"), tuple(rows)),),
        figures=(
            ("map.png", "The tail exponent nu for all parameters."),
            ("convergence.png", "Simulations close on the limit as the scale T grows, and their far slope on mu."),
        ),
    )
