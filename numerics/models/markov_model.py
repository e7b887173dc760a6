"""A model whose memories are all sums of exponentials, as the Markov model that it is."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import Any

from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.exponentials.memories import is_exponential
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.process_text import MOST_VARIABLES
from qhawkes.theory.errors import NoAnswerError


def without_exponential_memories(model: Model) -> Model:
    """Return the Markov form of a model whose memories are exponential, and any other model as it is.

    A variable with several terms becomes an abbreviation for their sum, so it can still be observed by its name.

    >>> memory = {"x": {"rate": [1, 2], "amplitude": [3, 4]}}
    >>> markov = without_exponential_memories(ProcessModel(state=["x"], noises={"W": {"x": 1}}, memory=memory))
    >>> markov.numeric.flow, markov.numeric.noises[0].coefficients, markov.numeric.observed
    ((-x_1, -2*x_2), (3, 4), x_1 + x_2)
    """
    if not isinstance(model, ProcessModel) or not model.memory:
        return model
    return _markov(model) if all(is_exponential(kernel) for _, kernel in model.numeric.memories) else model


def _terms(table: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the text of each term's amplitude and rate."""
    lists = {key: [value] if isinstance(value, str) else value for key, value in table.items()}
    rates = lists.get("rate", ["0"])
    by_norm = [f"({norm}) * ({rate})" for norm, rate in zip(lists.get("norm", []), rates, strict=False)]
    return list(zip(by_norm or lists.get("amplitude", ["1"] * len(rates)), rates, strict=True))


@lru_cache(maxsize=32)
def _markov(model: ProcessModel) -> ProcessModel:
    taken = {*model.state, *model.parameters}
    factors: dict[str, dict[str, tuple[str, str]]] = {}  # for each variable with a memory, by their names
    for x, table in model.memory.items():
        fresh = (name for index in count(1) if (name := f"{x[:24].rstrip('_')}_{index}") not in taken)
        terms = _terms(table)
        factors[x] = dict(zip(fresh, terms, strict=False)) if terms[1:] else {x: terms[0]}
        taken |= set(factors[x])
    state = [name for x in model.state for name in factors.get(x, [x])]
    if len(state) > MOST_VARIABLES:
        raise NoAnswerError(f"the memories make {len(state)} variables, and at most {MOST_VARIABLES} can be derived")

    def shared(entries: Any) -> dict[str, str]:
        own = {name: f"({w}) * ({entries[x]})" for x in factors if x in entries for name, (w, _) in factors[x].items()}
        return {x: entry for x, entry in entries.items() if x not in factors} | own

    # The first factor holds the start, and decays towards it.
    flow, start = shared(model.flow), {next(iter(factors.get(x, [x]))): value for x, value in model.start.items()}
    for name, (_, rate) in (item for own in factors.values() for item in own.items()):
        flow[name] = f"{flow.get(name, 0)} - ({rate}) * ({name} - ({start.get(name, 0)}))"
    has_default = model.observe is None and not model.numeric.events
    return replace(
        model,
        state=state,
        parameters={x: " + ".join(own) for x, own in factors.items() if x not in own} | dict(model.parameters),
        flow=flow,
        start=start,
        jump=shared(model.jump),
        events={name: {**table, "jump": shared(table["jump"])} for name, table in model.events.items()},
        noises={name: shared(table) for name, table in model.noises.items()},
        observe=model.state[0] if has_default else model.observe,
        memory={},
    )
