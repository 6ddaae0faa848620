"""When a rule rebalances."""

import pandas as pd
from zipline import TradingAlgorithm
from zipline.utils.events import Always, EventRule, make_eventrule


class OncePerSession(EventRule):
    """A date rule and a time rule, which fire at the close if a short session ends before that time.

    zipline's own schedule waits 24 hours between calls, so it skips an early close after a full day.
    """

    def __init__(
        self, algorithm: TradingAlgorithm, date_rule: EventRule | None, time_rule: EventRule | None
    ) -> None:
        calendar = algorithm.trading_calendar
        self._daily = algorithm.data_frequency == "daily"
        self._dates, self._times = (
            make_eventrule(rule or Always(), Always(), calendar).rule for rule in (date_rule, time_rule)
        )
        self._calendar, self._close, self._done = calendar, pd.Timestamp(0, tz="UTC"), False

    def should_trigger(self, dt: pd.Timestamp) -> bool:
        if self._daily:
            return bool(self._dates.should_trigger(dt))
        if dt > self._close:
            self._close, self._done = (
                self._calendar.session_close(self._calendar.minute_to_session(dt)),
                False,
            )
        if self._done or not self._dates.should_trigger(dt):
            return False
        self._done = bool(self._times.should_trigger(dt) or dt == self._close)
        return self._done
