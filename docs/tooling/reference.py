"""The reference, as MyST, from the command line and from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module

import typer

from qhawkes.numerics import Result, cli

_HIDDEN_COLON = "\N{FULLWIDTH COLON}"

# The heading under which a public name is listed, by the package that defines it.
SUBJECTS = {
    "Models": ("numerics.models", "numerics.derivation"),
    "Simulation": ("numerics.simulation",),
    "The tail": ("numerics.tail",),
    "Sweeps, gradients and inversion": ("numerics.study",),
    "The law": ("numerics.law",),
    "Moments": ("numerics.moments",),
    "Correlations": ("numerics.correlations",),
    "Market data and fits": ("numerics.market",),
    "Checks": ("numerics.validation", "numerics.report"),
    "Results and errors": ("numerics.common", "theory.errors"),
}


def _text(words: str) -> str:
    """Guard a help text so that Markdown shows it as it is, on one line."""
    return re.sub(r"([\\`*_\[\]<>|$-])", r"\\\1", " ".join(words.split()))


def _command(name: str) -> Iterator[str]:
    application = typer.Typer(add_completion=False, rich_markup_mode=None)
    application.command(name)(import_module(f"{cli.__name__}.{name}").command)
    command = typer.main.get_command(application)
    context = command.make_context(f"qhawkes {name}", [], resilient_parsing=True)
    yield f"## qhawkes {name}\n"
    yield from (f"{_text(paragraph)}\n" for paragraph in command.help.split("\n\n"))
    yield "| argument or flag | meaning |\n|---|---|"
    for record in filter(None, (parameter.get_help_record(context) for parameter in command.params)):
        flag = re.sub(r" <.*>$", "", record[0]).replace("|", r"\|")  # typer's name for an argument's type
        yield f"| `{flag}` | {_text(record[1])} |"
    yield ""


def commands() -> str:
    """Return a section for each command, with its flags."""
    return "\n".join(line for name in sorted(cli.COMMANDS) for line in _command(name))


def _entries(package: str, names: list[str]) -> str:
    """Return the functions, then the classes, then the constants."""
    values = {name: getattr(import_module(package), name) for name in names}
    functions = [f".. autofunction:: {name}" for name, value in values.items() if inspect.isfunction(value)]
    classes = [
        f".. autoexception:: {name}\n   :show-inheritance:"
        if issubclass(value, Exception)
        else f".. autoclass:: {name}\n   :members:"
        for name, value in values.items()
        if inspect.isclass(value)
    ]
    constants = [
        f".. py:data:: {name}\n\n   The sympy symbol ``{value}``."
        for name, value in values.items()
        if not inspect.isfunction(value) and not inspect.isclass(value)
    ]
    return "\n\n".join(["```{eval-rst}", f".. currentmodule:: {package}", *functions, *classes, *constants, "```\n"])


def numerics() -> str:
    """Return the entries of `qhawkes.numerics`, by subject."""
    package = import_module("qhawkes.numerics")
    names = {subject: [] for subject in SUBJECTS}
    for name in package.__all__:
        home = getattr(package, name).__module__.removeprefix("qhawkes.")
        subjects = [subject for subject, homes in SUBJECTS.items() if home.startswith(homes)]
        if not subjects:
            raise LookupError(f"{name} is defined in {home}, which has no heading: add it to SUBJECTS")
        names[subjects[0]].append(name)
    return "\n".join(f"## {subject}\n\n{_entries(package.__name__, own)}" for subject, own in names.items() if own)


def theory() -> str:
    """Return the entries of `qhawkes.theory`."""
    return _entries("qhawkes.theory", import_module("qhawkes.theory").__all__)


def guard_docstring(app, what: str, name: str, value: object, options, lines: list[str]) -> None:
    """Keep the plain mathematics of a docstring, such as |r| and a*, from being read as reStructuredText."""
    in_example = False
    for place, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            parts = re.split(r"(`[^`]+`)", line)
            parts[::2] = (re.sub(r"([\\*|]|_(?!\w))", r"\\\1", part) for part in parts[::2])
            lines[place] = "".join(parts)
    if what in ("property", "attribute") and lines:  # napoleon would take what precedes a colon for the type
        lines[0] = lines[0].replace(":", _HIDDEN_COLON)


def restore_colons(app, what: str, name: str, value: object, options, lines: list[str]) -> None:
    """Undo what `guard_docstring` did to get a colon past napoleon."""
    lines[:] = (line.replace(_HIDDEN_COLON, ":") for line in lines)


def name_result(app, what: str, name: str, value: object, options, lines: list[str]) -> None:
    """Link a function to the public class that it returns."""
    if what == "function":
        returned = value.__annotations__.get("return")
        kind = getattr(returned, "__name__", returned)
        if kind in import_module(name.rpartition(".")[0]).__all__:
            end = lines.index("") if "" in lines else len(lines)
            lines[end:end] = ["", f"The result is of the class :class:`{kind}`."]


def hide_constructor(app, what: str, name: str, value: object, options, signature, returned):
    """Results come from functions, so their constructors are of no use to a reader."""
    return ("", None) if what == "class" and issubclass(value, Result) else None
