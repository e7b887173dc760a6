"""`qhawkes moments`: the exact stationary moments of the intensity."""

import math
from typing import Annotated, Any

import typer

from qhawkes.numerics.cli import options
from qhawkes.numerics.cli.output import print_json, print_table, warn
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import as_integer, positive

_LONGEST_IN_TABLE = 60
_LONGEST_FORMULA = 600
_MOST_BITS = 14000  # Python prints no integer of more than 4300 digits


def command(
    nh: options.HawkesNorm = None,
    nz: options.ZumbachNorm = None,
    beta: options.HawkesRate = None,
    omega: options.ZumbachRate = None,
    baseline: options.Baseline = None,
    jumps: options.Jumps = None,
    kurtosis: options.Kurtosis = None,
    model: options.ModelFile = None,
    scale: Annotated[str | None, options.number_option("--scale", "The scale T (default: the limit).")] = None,
    order: Annotated[str, typer.Option("--order", metavar="K", help="The highest moment, at most 32.")] = "2",
    json: options.Json = False,
) -> None:
    """Give the stationary moments of the intensity, as numbers and formulas, and say which are infinite."""
    chosen = options.model_from(
        model, nh=nh, nz=nz, beta=beta, omega=omega, baseline=baseline, jumps=jumps, kurtosis=kurtosis
    )
    size = None if scale is None else positive(scale, "--scale")

    from qhawkes.numerics.moments.intensity import MOST_ORDER, intensity_moments

    result = intensity_moments(
        chosen, order=as_integer(order, "--order", least=1, most=MOST_ORDER), scale=size, formulas=True
    )
    exact, formulas = [_text(value) for value in result.exact], [_text(formula) for formula in result.formulas]
    for note in result.notes:
        warn(note)
    if json:
        listed = {"intensity": result.values, "errors": result.errors, "exact": exact, "formulas": formulas}
        print_json(listed | {"scale": result.scale, "method": result.method, "notes": result.notes})
        return
    names = [f"E[lambda^{power}]".replace("^1]", "]") for power in range(1, len(exact) + 1)]
    rows = [
        (name, "infinite" if math.isinf(value) else with_error(value, error), _shortened(text, _LONGEST_IN_TABLE))
        for name, value, error, text in zip(names, result.values, result.errors, exact, strict=True)
    ]
    print(f"Stationary moments {'in the limit' if size is None else f'at T = {size}'}\n")
    print_table(rows, header=("moment", "value", "exactly"))
    print(f"\nMethod: {result.method}.")
    for name, formula in zip(names, formulas, strict=True):
        if formula:
            print(f"\n{name} = {_shortened(formula, _LONGEST_FORMULA)}")


def _text(expression: Any) -> str | None:
    """Return a finite expression as text, if Python can print its integers."""
    from sympy import Rational, oo

    if expression is None or expression == oo:
        return None
    if any(max(abs(number.p), number.q).bit_length() > _MOST_BITS for number in expression.atoms(Rational)):
        return None
    return str(expression).replace("**", "^")


def _shortened(text: str | None, longest: int) -> str:
    return "" if text is None else text if len(text) <= longest else f"({len(text)} characters: see --json)"
