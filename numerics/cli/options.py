"""Options that several commands share. Numbers arrive as text, so that 1/3 stays exact."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None
Command = Callable[..., None]


def number_option(flag: str, description: str) -> Any:
    """Declare an option whose value is a number such as 0.5, 1/3 or 6e-2."""
    return typer.Option(flag, metavar="NUMBER", help=description)


def check_plot(path: Path | None) -> Path | None:
    """Refuse a bad --plot before any work is done."""
    if path is not None:
        from qhawkes.numerics.plots.canvas import check_destination

        check_destination(path)
    return path


Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", callback=check_plot, help="Draw to a .png, .pdf or .svg file.")
]
Of = Annotated[Text, typer.Option("--of", metavar="EXPRESSION", help="A function of the state to observe.")]
Scale = Annotated[Text, number_option("--scale", "The scale T (default: the limit).")]


def with_flags(command: Command, argument: str, flags: Mapping[str, Any], collect: Callable[..., object]) -> Command:
    """Put some optional flags, by name and annotation, in the place of a command's `argument`.

    It receives there what `collect` makes of those that were typed.
    """

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        typed = given(**{name: values.pop(name) for name in flags})
        command(**values, **{argument: collect(**typed)})

    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, default=None, annotation=flag) for name, flag in flags.items()]
    parameters = []
    for own in inspect.signature(command, eval_str=True).parameters.values():
        parameters += added if own.name == argument else [own.replace(kind=keyword)]
    # typer reads the flags from the signature and the annotations.
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def given(**values: object) -> dict[str, Any]:
    """Return the options that have a value, so that the others keep the defaults of the function that takes them."""
    return {name: value for name, value in values.items() if value is not None}
