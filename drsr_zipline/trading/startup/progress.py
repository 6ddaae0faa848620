"""The progress of a running backtest: a bar on a terminal, or a word to the runner that started it."""

import logging
import sys
from collections.abc import Callable
from weakref import WeakSet

from tqdm import tqdm
from zipline import TradingAlgorithm
from zipline.utils.events import Always

from drsr_zipline.trading.schedule import last_bar

# Set in a runner's child process. In place of a bar, it gets the label, the sessions done and their total.
listener: Callable[[str, int, int], None] | None = None

_tracked: WeakSet[TradingAlgorithm] = WeakSet()


def track(algorithm: TradingAlgorithm, label: str = "Backtest") -> None:
    """Show the sessions done. Call it in `initialize`; further calls for one algorithm do nothing."""
    if algorithm in _tracked or not (listener or (sys.stderr is not None and sys.stderr.isatty())):
        return
    _tracked.add(algorithm)
    closes = (last_bar(algorithm.trading_calendar, session) for session in algorithm.sim_params.sessions)
    counts = {close: count for count, close in enumerate(closes, 1)}
    show = listener or _bar(label, len(counts))

    def advance(context: TradingAlgorithm, data: object) -> None:
        if context.datetime in counts:
            show(label, counts[context.datetime], len(counts))

    algorithm.add_event(Always(), advance)


def _bar(label: str, total: int) -> Callable[[str, int, int], None]:
    bar = tqdm(total=total, desc=label, unit=" days", leave=False)
    handlers = list(logging.getLogger().handlers)

    def make_room(record: logging.LogRecord) -> bool:
        bar.clear()
        return True

    def show(label: str, done: int, total: int) -> None:
        bar.update(done - bar.n)
        if done == total:
            bar.close()
            for handler in handlers:
                handler.removeFilter(make_room)

    for handler in handlers:
        handler.addFilter(make_room)
    return show
