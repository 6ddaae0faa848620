"""When a rule rebalances."""

import pandas as pd
from zipline import TradingAlgorithm
from zipline.gens.sim_engine import SESSION_END
from zipline.utils.calendar_utils import TradingCalendar
from zipline.utils.events import Always, EventRule, make_eventrule


def last_bar(calendar: TradingCalendar, session: pd.Timestamp) -> pd.Timestamp:
    """Return the time of a session's last bar. On the futures calendar it is an hour before the close."""
    close = calendar.session_close(session)
    return calendar.execution_time_from_close(close) if calendar.name == "us_futures" else close


class OncePerSession(EventRule):
    """A date rule and a time rule, which fire at the close if a short session ends before that time.

    Under a policy that cancels orders at the close they fire a minute sooner, which leaves a bar to fill in.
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
        self._algorithm, self._close, self._done = algorithm, pd.Timestamp(0, tz="UTC"), False

    def should_trigger(self, dt: pd.Timestamp) -> bool:
        if self._daily:
            return bool(self._dates.should_trigger(dt))
        if dt > self._close:
            calendar = self._algorithm.trading_calendar
            self._close = last_bar(calendar, calendar.minute_to_session(dt))
            self._done = False
        if self._done or not self._dates.should_trigger(dt):
            return False
        cancels = self._algorithm.blotter.cancel_policy.should_cancel(SESSION_END)
        latest = self._close - pd.Timedelta(1, "min") if cancels else self._close
        self._done = bool(self._times.should_trigger(dt) or dt >= latest)
        return self._done
