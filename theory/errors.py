"""The exceptions of both packages. Each message is one line that names the cause and the remedy."""


class QHawkesError(Exception):
    """Base class of every error that qhawkes raises on purpose."""


class InputError(QHawkesError, ValueError):
    """The input is not valid. The command line exits with status 2."""


class NoAnswerError(QHawkesError):
    """The input is valid but has no answer. The command line exits with status 1."""


class NotStationaryError(NoAnswerError):
    """The process has no stationary law."""


class NotConvergedError(NoAnswerError):
    """A solver could not reach the accuracy asked of it."""
