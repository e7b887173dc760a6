"""`qhawkes bars`: read price bars, and say what was understood."""

from collections.abc import Sequence
from dataclasses import asdict

from qhawkes.numerics.cli.bar_options import BarFiles, BarSource, only_reads_bars
from qhawkes.numerics.cli.options import Json, Plot, check_plot
from qhawkes.numerics.cli.output import print_json, print_table, warn


def _some(names: Sequence[str]) -> str:
    return f"{len(names)}: {', '.join(names[:8])}{', ...' * (len(names) > 8)}" if names else "none"


@only_reads_bars
def command(files: BarFiles, plot: Plot = None, json: Json = False, *, source: BarSource) -> None:
    """Read OHLC bars and say what was understood: columns, bar length, session, rows dropped."""
    from qhawkes.numerics.market.bars import duration

    check_plot(plot)
    bars = source.bars(files)
    reading = bars.reading
    assert reading is not None
    _, sessions, slots = bars.open.shape
    for warning in reading.warnings:
        warn(warning)
    if json:
        kept = {"kept": bars.count, "kept_seconds": bars.bar_seconds, "sessions": sessions, "slots": slots}
        summary = {"symbols": bars.symbols, "intraday": bars.intraday, "complete_sessions": bars.complete_sessions}
        print_json(asdict(reading) | summary | kept)
    else:
        read, resampled = (f" of {duration(time)}" if time else "" for time in (reading.bar_seconds, bars.bar_seconds))
        rows = [("files", str(reading.files))]
        rows += [("layout" * (not i), part) for text in reading.layouts for i, part in enumerate(text.split("; "))]
        rows += [("symbols", _some(bars.symbols))]
        rows += [
            ("read", f"{reading.bars:,} bars{read}{'' if bars.intraday else ' (not intraday)'}, {reading.flat:,} flat")
        ]
        rows += [("span", f"{reading.first} to {reading.last}")] if reading.first else []
        if bars.intraday:
            rows += [("clock", reading.clock), ("session", reading.session)]
            rows += [("sessions", f"{sessions:,} of {slots:,} bars; {bars.complete_sessions:,} have every bar")]
            rows += [("half days", _some(reading.half_days))]
        rows += [("dropped", f"{count:,} {reason}") for reason, count in reading.dropped.items()]
        rows += [("kept", f"{bars.count:,} bars{resampled}")]
        print_table(rows + [("note", note) for note in reading.notes])
    if plot is not None:
        from qhawkes.numerics.plots.bars import plot_bars

        plot_bars(bars, plot)
