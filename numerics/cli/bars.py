"""`qhawkes bars`: read price bars, and say what was understood."""

from qhawkes.numerics.cli.bar_options import BarFiles, BarSource, only_reads_bars
from qhawkes.numerics.cli.options import Json, Plot, check_plot
from qhawkes.numerics.cli.output import show


@only_reads_bars
def command(files: BarFiles, plot: Plot = None, json: Json = False, *, source: BarSource) -> None:
    """Read OHLC bars and say what was understood: columns, bar length, session, rows dropped."""
    check_plot(plot)
    show(source.bars(files), as_json=json, plot=plot)
