"""The errors that the package raises on purpose."""

import click

OUT_OF_MEMORY = "This needs more memory than there is. Give fewer tickers or years, or free some memory."


class DRSRError(click.ClickException):
    """The base of every error that the package raises on purpose.

    It is a click exception so that both `drsr` and `zipline run` print the message with no traceback.
    """


class InputError(DRSRError, ValueError):
    """An argument, a file or the data cannot be used. The message gives the cause and the remedy."""


class WeightsError(InputError):
    """A user's function gave weights that cannot be traded."""


class WindowError(InputError):
    """An input does not fit this window, and other dates may be fine.

    A backtest treats it as a failed solve, under `on_failure`. Any other `InputError` stops the run.
    """


class InfiniteRiskError(WindowError):
    """No amount of cash makes the worst case acceptable."""


class MissingForecastError(WindowError):
    """A table of forecasts has a hole at this date."""


class InfeasibleError(DRSRError):
    """No portfolio meets the constraints. The message names the constraint and what is reachable."""


class SolverError(DRSRError):
    """No solver could prove a portfolio optimal."""


def error_sentence(error: Exception) -> str:
    """Return any error as a sentence that ends in one full stop, for a note or a log."""
    # The package's own messages are written for users. Another, such as a KeyError's, needs its type.
    is_written_for_users = isinstance(error, click.ClickException)
    text = str(error) if is_written_for_users else f"{type(error).__name__}: {error}"
    return text.rstrip(".") + "."
