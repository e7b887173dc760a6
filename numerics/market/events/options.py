"""The choices of a calibration, checked before any work is done."""

from dataclasses import dataclass

from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.events.search import MOST_TERMS
from qhawkes.numerics.market.inference.options import FitOptions, checked_flag
from qhawkes.theory.errors import InputError

_LEAST_SHUFFLES, _MOST_SHUFFLES = 19, 99_999  # with fewer, no p-value reaches 5%


@dataclass(kw_only=True)
class CalibrationOptions(FitOptions):
    """The options of `calibrate`, which describes them."""

    terms: int | None
    zumbach: bool
    leverage: bool
    marks: str
    shuffles: int
    hold_out: int | None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.zumbach, self.leverage = checked_flag(self.zumbach, "zumbach"), checked_flag(self.leverage, "leverage")
        if not isinstance(self.marks, str) or self.marks not in ("signs", "sizes"):
            raise InputError("marks must be 'signs' or 'sizes'; the changes of price themselves go after the times")
        if self.leverage and not self.zumbach:
            raise InputError("leverage needs the Zumbach term, which keeps the intensity positive: leave that term in")
        self.terms = None if self.terms is None else as_integer(self.terms, "terms", most=MOST_TERMS)
        self.hold_out = None if self.hold_out is None else as_integer(self.hold_out, "hold-out")
        self.shuffles = as_integer(self.shuffles, "shuffles", least=_LEAST_SHUFFLES, most=_MOST_SHUFFLES)
