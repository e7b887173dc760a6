"""Matching events to a model: the kind of each, its mark, and its place among the rows of a recursion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.market.bars import some_of
from qhawkes.numerics.market.events.history import History
from qhawkes.numerics.market.events.sample import EventSample, joined, make_sample
from qhawkes.numerics.market.modelfit.event_data import EventData, joined_symbols
from qhawkes.numerics.market.modelfit.likelihood import OPENING, WAITING, DataRows
from qhawkes.numerics.market.modelfit.problem import Problem
from qhawkes.numerics.market.ticks import stamp_column
from qhawkes.theory.errors import InputError
from qhawkes.theory.likelihood.events import needs_marks
from qhawkes.theory.likelihood.marks import price_step
from qhawkes.theory.process import MARK, Event

_SAME_MARK = 1e-6  # relative: a mark as a file writes it, and a value that its law lists


@dataclass(frozen=True, kw_only=True, eq=False)
class Matched:
    """Events in the order of their sessions, with their kinds as places among the model's, and how those were told."""

    data: EventData
    kinds: Integers
    values: Array
    method: str

    @cached_property
    def history(self) -> History:
        sessions, nothing = tuple(self.data.sessions), np.empty(0)
        times = joined([session.times for session in sessions])
        return History(sessions=sessions, times=times, changes=nothing, marks=nothing, mark_kind="none", warnings=())

    @property
    def symbols(self) -> list[str]:
        """That of each session."""
        return [session.symbol for session in self.data.sessions]

    def sample(self, pieces: int | tuple[Array, bool]) -> EventSample:
        return make_sample(self.history.sessions, times=self.history.times, marks=np.empty(0), pieces=pieces)

    def rows(self, sample: EventSample) -> DataRows:
        """Put an opening before each session, and a wait at the end of each segment."""
        segments = sample.segments
        present = np.column_stack([segments.opening, np.ones(len(segments), bool)])

        def among(events: Any, openings: Any, ends: Any) -> Any:
            places = np.column_stack([segments.offsets[:-1], segments.offsets[1:]])[present]
            return np.insert(
                events, places, np.column_stack(np.broadcast_arrays(openings, ends, segments.starts)[:2])[present]
            )

        kinds, own = among(self.kinds, OPENING, WAITING), np.arange(len(segments))
        owners = among(np.repeat(own, sample.counts), own, own)
        gaps = np.diff(among(segments.times, segments.starts, segments.ends), prepend=0.0)
        gaps[kinds == OPENING] = 0.0
        pieces = np.clip(sample.pieces, 0, sample.piece_count - 1)
        lengths = np.bincount(pieces, sample.lengths, sample.piece_count)
        return DataRows(
            kinds=kinds,
            gaps=gaps,
            values=among(self.values, 0.0, 0.0),
            slots=pieces[owners],
            groups=sample.groups[owners],
            shares=lengths / lengths.sum(),
        )

    def labels(self) -> tuple[Any, Integers]:
        """Return a pandas index, and the place of each event in it: the source's own rows, or else the times."""
        import pandas as pd

        if self.data.index is not None:
            return self.data.index, self.data.places
        sessions, places = self.history.sessions, np.arange(len(self.kinds))
        if stamps := stamp_column(sessions):
            return pd.DatetimeIndex(stamps["stamp"], name="time"), places
        if len(sessions) == 1:
            return pd.Index(self.history.times, name="time"), places
        owners = np.repeat(np.arange(len(sessions)), [len(session.times) for session in sessions])
        return pd.MultiIndex.from_arrays([owners, self.history.times], names=["session", "time"]), places


def _by_label(labels: Any, names: Sequence[str]) -> Integers:
    """A label is the name of a kind, in any case if no two names differ in that alone."""
    known = {name: place for place, name in enumerate(names)}
    if len({name.casefold() for name in names}) == len(names):
        known |= {name.casefold(): place for place, name in enumerate(names)}
    found = {label: known.get(str(label), known.get(str(label).casefold())) for label in set(labels)}
    if unknown := sorted(repr(str(label)[:32]) for label, place in found.items() if place is None):
        raise InputError(
            f"the model's kinds of event are {', '.join(names)}, and the data have others ({some_of(unknown)}): rename "
            "the model's events, or take those rows out"
        )
    return np.fromiter(map(found.__getitem__, labels), np.int64, len(labels))


def _direction(problem: Problem, event: Event) -> int:
    """Return the sign of the step of the price at a kind of event. Where that does not tell, its name may."""
    process, by_name = problem.process, {"up": 1, "down": -1}.get(event.name.lower().rpartition("_")[2], 0)
    if process.price is None:
        return by_name
    known = dict(zip(problem.parameters, map(sp.Float, problem.first), strict=True))
    known |= {MARK: sp.Dummy(positive=True)} if event.mark.support[0].is_nonnegative else {}
    step = price_step(process, event.jump).xreplace(known)
    return 1 if step.is_positive else -1 if step.is_negative else by_name


def _by_sign(problem: Problem, among: list[int], values: Array | None, count: int) -> Integers:
    """Tell apart the kinds that events of one symbol may have: there is one, or one for rises and one for falls."""
    if len(among) == 1:
        return np.full(count, among[0])
    signs = {_direction(problem, problem.process.events[place]): place for place in among}
    if len(among) != 2 or set(signs) != {-1, 1} or values is None or not np.all(np.abs(values) > 0):
        raise InputError(
            f"nothing tells the kinds {', '.join(problem.process.events[place].name for place in among)} apart: name "
            "their column with --kind, name each after a symbol, or give prices and let one move the price up and "
            "one down"
        )
    return np.where(values > 0, signs[1], signs[-1])


def _kinds(problem: Problem, data: EventData) -> tuple[EventData, Integers, str]:
    """Return the data with the symbols joined if these are the kinds, the kind of each place, and how it was told."""
    names = [event.name for event in problem.process.events]
    kinds = np.zeros(int(data.places.max(initial=-1)) + 1, np.int64)
    symbols = sorted({session.symbol for session in data.sessions})

    def named_after(symbol: str) -> list[int]:
        stem = "".join(filter(str.isalnum, symbol)).casefold()
        folded = map(str.casefold, names)
        return [k for k, name in enumerate(folded) if stem in (name.replace("_", ""), name.rpartition("_")[0])]

    own = {symbol: named_after(symbol) for symbol in symbols} if len(symbols) > 1 and len(names) > 1 else {}
    are_kinds = bool(own) and all(own.values())
    if data.labels is not None:
        kinds[data.places], method = _by_label(data.labels[data.places], names), "kinds as the data name them"
    else:
        for session in data.sessions:
            places = np.asarray(session.changes, np.int64)
            among = own[session.symbol] if are_kinds else list(range(len(names)))
            kinds[places] = _by_sign(problem, among, None if data.values is None else data.values[places], len(places))
        method = "kinds from the symbols" if are_kinds else "kinds from the signs of the changes" * (len(names) > 1)
    if are_kinds:
        return joined_symbols(data), kinds, method
    if len(symbols) > 1:
        pooled = (
            f"{len(symbols)} symbols are fitted as separate histories of one model, so a difference in their activity "
            "passes for feedback: fit one with --only, or name the model's events after them"
        )
        data = replace(data, warnings=(*data.warnings, pooled))
    return data, kinds, method


def _marks(event: Event, values: Array, *, are_marks: bool) -> tuple[Array, str]:
    """Return the values as the law of a kind of event can take them, and say if they were changed."""
    law = event.mark
    if law.values:
        listed = np.array([float(value) for value in law.values])
        nearest = listed[np.abs(values[:, None] - listed).argmin(axis=1)]
        if not (wrong := ~np.isclose(values, nearest, rtol=_SAME_MARK, atol=0)).any():
            return nearest, ""
        if len(listed) == 2 and listed.prod() < 0 and np.all(values != 0):
            return np.where(values > 0, listed.max(), listed.min()), "signs as marks"
        allowed = f"one of {', '.join(f'{x:g}' for x in listed)}"
    elif law.is_count:
        values = values if are_marks else np.abs(values)
        wrong = ~np.isclose(values, np.rint(values), rtol=_SAME_MARK, atol=0) | (np.rint(values) < int(law.support[0]))
        values, allowed = np.where(wrong, values, np.rint(values)), f"a whole number from {law.support[0]} up"
    else:
        low, high = (float(end) if end.is_number else np.nan for end in law.support)
        wrong, allowed = ((values < low) | (values > high)) & are_marks, f"{low:g} to {high:g}"
    if wrong.any():
        raise InputError(
            f"a mark of '{event.name}' is {values[wrong][0]:g}, and its law allows only {allowed}: change the law, or "
            "see --mark and --unit"
        )
    return values, ""


def matched(problem: Problem, data: EventData, unit: float) -> Matched:
    """Tell the kind and the mark of each event."""
    data, by_place, method = _kinds(problem, data)
    places = data.places
    kinds, values, methods = by_place[places], np.zeros(len(places)), [method]
    for place, event in enumerate(problem.process.events):
        if needs_marks(problem.process, event, from_steps=data.are_steps):
            own = kinds == place
            if data.values is None:
                raise InputError(
                    f"the model needs the marks of '{event.name}': give prices, or name a column in --mark"
                )
            if (lacking := np.flatnonzero(own & ~np.isfinite(data.values[places]))).size:
                raise InputError(
                    f"events with no readable mark: {lacking.size:,}, the first of them number {lacking[0] + 1:,} in "
                    "time; fill them in, or take those rows out"
                )
            values[own], how = _marks(event, data.values[places[own]] / unit, are_marks=data.are_marks)
            methods.append(how or ("marks as given" if data.are_marks else "marks from the changes of the log price"))
    return Matched(data=data, kinds=kinds, values=values, method="; ".join(dict.fromkeys(filter(None, methods))))
