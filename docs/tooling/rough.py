"""The figure of `results.md`: the tail exponent of quadratic rough Heston, against its roughness and its norm."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from qhawkes.numerics import load_model, model_tail
from tooling.pages import DOCS

HURSTS = (0.05, 0.1, 0.25, 0.5)
NORMS = (0.2, 0.24, 0.29, 0.35, 0.42, 0.5, 0.6, 0.72, 0.86, 1.0)


def draw(hursts: Sequence[float] = HURSTS, norms: Sequence[float] = NORMS) -> Figure:
    """Return a curve for each Hurst exponent. The errors are thinner than the lines."""
    model = load_model(DOCS / "examples" / "quadratic_rough_heston.toml")
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for hurst, marker in zip(hursts, "os^D", strict=False):
        exponents = np.array([model_tail(model.with_values(H=hurst, n=norm)).mu for norm in norms])
        axes.plot(norms, exponents, marker=marker, markersize=3.5, label=f"$H = {hurst:g}$")
    axes.set(xlabel="norm $n$ of the squared kernel", ylabel=r"tail exponent $\mu$ of the variance")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
