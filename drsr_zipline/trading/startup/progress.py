"""The progress of a running backtest: a bar on a terminal, or a word to the runner that started it."""

import logging
from collections.abc import Callable
from weakref import WeakSet

from tqdm import tqdm
from zipline import TradingAlgorithm
from zipline.utils.events import Always

from drsr_zipline.console import stderr_is_terminal
from drsr_zipline.trading.schedule import last_bar

# Set in a runner's child process. In place of a bar, it gets the label, the sessions done and their total.
listener: Callable[[str, int, int], None] | None = None

# Each of an algorithm's rules asks for it to be tracked, and so may the runner, but one bar is enough.
_tracked: WeakSet[TradingAlgorithm] = WeakSet()


def track(algorithm: TradingAlgorithm, label: str = "Backtest") -> None:
    """Show the sessions done. Call it in `initialize`; further calls for one algorithm do nothing."""
    if algorithm in _tracked:
        return
    if listener is None and not stderr_is_terminal():
        return
    _tracked.add(algorithm)

    # The event below fires on every bar, which in minute mode is not every session. So count last bars.
    sessions_done_at = {}
    for count, session in enumerate(algorithm.sim_params.sessions, start=1):
        sessions_done_at[last_bar(algorithm.trading_calendar, session)] = count
    total = len(sessions_done_at)
    show_progress = _TerminalBar(label, total).show if listener is None else listener

    def on_bar(context: TradingAlgorithm, data: object) -> None:
        if context.datetime in sessions_done_at:
            show_progress(label, sessions_done_at[context.datetime], total)

    algorithm.add_event(Always(), on_bar)


class _TerminalBar:
    """A progress bar that clears itself before each line of the log, so that the two do not run together."""

    def __init__(self, label: str, total: int) -> None:
        self._bar = tqdm(total=total, desc=label, unit=" days", leave=False)
        # A handler runs its filters just before it writes a record, which is the moment to clear the bar.
        self._log_handlers = list(logging.getLogger().handlers)
        for handler in self._log_handlers:
            handler.addFilter(self._clear_before_logging)

    def show(self, label: str, done: int, total: int) -> None:
        """Move the bar, and remove it after the last session. The arguments are those of a `listener`."""
        self._bar.update(done - self._bar.n)
        if done == total:
            self._bar.close()
            for handler in self._log_handlers:
                handler.removeFilter(self._clear_before_logging)

    def _clear_before_logging(self, record: logging.LogRecord) -> bool:
        """Clear the bar. As a filter of the log, this is called just before each line is printed."""
        self._bar.clear()
        return True  # every record passes
