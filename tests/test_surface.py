"""What a release made public stays: names, parameters, attributes, flags and JSON keys.

fixtures/surface.json lists them. A release may add to the surface, and then pins the additions by running this file
as a script. The script never removes an entry.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import re
import shlex
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest
import typer

import qhawkes.numerics
import qhawkes.theory
from qhawkes.numerics import cli as command_line

ROOT = Path(__file__).parents[1]
PINNED_FILE = ROOT / "tests" / "fixtures" / "surface.json"
PINNED = json.loads(PINNED_FILE.read_text(encoding="utf-8"))
PACKAGES = {"theory": qhawkes.theory, "numerics": qhawkes.numerics}
MAKE_BARS = (
    "simulate --nh 0.5 --nz 0.1 --beta 0.2 --omega 0.15 --scale 20 --horizon 20000 --seed 1 --record bars --spacing 1"
    " --out bars.csv"
)
SLOW_COMMANDS = ("validate", "reproduce", "derive", "fit")


def parameters(function):
    """Each parameter with how it is passed and its default. Positional ones also have their place."""
    described = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        described[parameter.name] = {"place": place if positional else None, "default": default}
    return described


def attributes(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [name for base in kind.__mro__ if base.__module__.startswith("qhawkes") for name in vars(base)]
    return sorted({name for name in (*fields, *own) if not name.startswith("_")})


@cache
def classes_by_name():
    """Every class of the two packages, so that a returned type is found wherever it lives."""
    found = {}
    for package in PACKAGES.values():
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                for name, kind in inspect.getmembers(import_module(module.name), inspect.isclass):
                    if kind.__module__ == module.name:
                        found.setdefault(name, []).append(kind)
    return found


def flags(command):
    application = typer.Typer(add_completion=False)
    application.command()(import_module(f"{command_line.__name__}.{command}").command)
    options = [option for option in typer.main.get_command(application).params if not getattr(option, "hidden", False)]
    return sorted(flag for option in options for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-")


def key_paths(value, prefix=""):
    """The keys of a JSON value at every depth, as dotted paths. The items of a list share their path."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in {prefix + key} | key_paths(item, f"{prefix}{key}.")}
    return set()


def json_keys(line, folder):
    lines = [MAKE_BARS, line] if "bars.csv" in line else [line]
    for text in lines:
        words = [word.replace("EXAMPLES", str(ROOT / "docs" / "examples")) for word in shlex.split(text)]
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            assert command_line.main([*words, "--json"]) == 0, text
    return key_paths(json.loads(printed.getvalue()))


def public(name):
    package, _, attribute = name.partition(".")
    return getattr(PACKAGES[package], attribute)


@pytest.mark.parametrize("name", PINNED["names"])
def test_name_keeps_its_parameters(name):
    value, pinned = public(name), PINNED["names"][name]
    if pinned is None:
        assert value is not None
        return
    now = parameters(value)
    for parameter, was in pinned.items():
        assert parameter in now, parameter
        assert was["place"] in (None, now[parameter]["place"]), parameter
        assert was["default"] in ("required", now[parameter]["default"]), parameter
    assert not [new for new in now.keys() - pinned.keys() if now[new]["default"] == "required"]


@pytest.mark.parametrize("name", PINNED["attributes"])
def test_type_keeps_its_attributes(name):
    missing = [set(PINNED["attributes"][name]) - set(attributes(kind)) for kind in classes_by_name()[name]]
    assert set() in missing, missing


@pytest.mark.parametrize("command", PINNED["flags"])
def test_command_keeps_its_flags(command):
    assert command in command_line.COMMANDS
    assert set(PINNED["flags"][command]) <= set(flags(command))


@pytest.mark.parametrize(
    "line",
    [pytest.param(line, marks=[pytest.mark.slow] * line.startswith(SLOW_COMMANDS)) for line in PINNED["json"]],
)
def test_command_keeps_its_json_keys(line, tmp_path):
    assert PINNED["json"][line]
    assert not set(PINNED["json"][line]) - json_keys(line, tmp_path)


def returned_types():
    """The names of the public classes, and of every class that their annotations or a public function's lead to."""
    waiting = [public(name) for name in PINNED["names"]]
    names = {value.__name__ for value in waiting if inspect.isclass(value)}
    while waiting:
        value = waiting.pop()
        hints = {name: hint for name, hint in getattr(value, "__annotations__", {}).items() if name[0] != "_"}
        text = str(hints if inspect.isclass(value) else hints.get("return", ""))
        for name in set(re.findall(r"\w+", text)) & classes_by_name().keys() - names:
            names.add(name)
            waiting += classes_by_name()[name]
    return sorted(names & classes_by_name().keys())


def pin():
    """Add what is public now. To pin the keys of another command line, first give it an empty list in the file."""
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            value = getattr(package, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            has_parameters = inspect.isfunction(value) or inspect.isclass(value) and not is_error
            now = parameters(value) if has_parameters else None
            PINNED["names"][f"{prefix}.{name}"] = now and now | (PINNED["names"].get(f"{prefix}.{name}") or {})
    exported = {name.partition(".")[2]: public(name) for name in PINNED["names"]}
    for name in returned_types():
        kind = exported.get(name, classes_by_name()[name][0])
        PINNED["attributes"][name] = sorted({*PINNED["attributes"].get(name, []), *attributes(kind)})
    for command in command_line.COMMANDS:
        PINNED["flags"][command] = sorted({*PINNED["flags"].get(command, []), *flags(command)})
    for line, keys in PINNED["json"].items():
        with tempfile.TemporaryDirectory() as folder:
            PINNED["json"][line] = keys or sorted(json_keys(line, folder))
    sections = [
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(entries.items()))
        + "\n }"
        for section, entries in PINNED.items()
    ]
    PINNED_FILE.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    pin()
