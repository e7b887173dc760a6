"""`qhawkes bars`: read price bars, and say what was understood."""

from qhawkes.numerics.cli.options import Json, Plot
from qhawkes.numerics.cli.output import show
from qhawkes.numerics.cli.reading_flags import BarFiles, DataSource, only_reads_bars


@only_reads_bars
def command(files: BarFiles, plot: Plot = None, json: Json = False, *, source: DataSource) -> None:
    """Read OHLC bars and say what was understood: columns, bar length, session, rows dropped."""
    show(source.bars(files), as_json=json, plot=plot)
