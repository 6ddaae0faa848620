"""When a rule rebalances."""

import warnings

import pandas as pd
from zipline import TradingAlgorithm
from zipline.gens.sim_engine import SESSION_END
from zipline.utils.calendar_utils import TradingCalendar
from zipline.utils.events import Always, EventRule, make_eventrule


def current_session(algorithm: TradingAlgorithm) -> pd.Timestamp:
    """Return the session that the algorithm's clock is in."""
    return algorithm.trading_calendar.minute_to_session(algorithm.get_datetime())


def last_bar(calendar: TradingCalendar, session: pd.Timestamp) -> pd.Timestamp:
    """Return the time of a session's last bar. On the futures calendar it is an hour before the close."""
    close = calendar.session_close(session)
    return calendar.execution_time_from_close(close) if calendar.name == "us_futures" else close


def silence_weekly_rules() -> None:
    """Hide the warning of a deprecated pandas call in zipline's weekly rules, which no user can mend."""
    warnings.filterwarnings(
        "ignore", message="Series.view", category=FutureWarning, module="zipline.utils.events"
    )


class OncePerSession(EventRule):
    """A date rule and a time rule, which fire at the close if a short session ends before that time.

    zipline's own schedule waits 24 hours between calls, so it skips an early close after a full day.
    """

    def __init__(
        self, algorithm: TradingAlgorithm, date_rule: EventRule | None, time_rule: EventRule | None
    ) -> None:
        silence_weekly_rules()
        self._algorithm = algorithm
        self._is_daily = algorithm.data_frequency == "daily"
        self._date_rule = _on_calendar(date_rule, algorithm.trading_calendar)
        self._time_rule = _on_calendar(time_rule, algorithm.trading_calendar)
        self._session_end = pd.Timestamp(0, tz="UTC")
        self._has_fired = False  # in the session that ends then

    def should_trigger(self, dt: pd.Timestamp) -> bool:
        if self._is_daily:
            return bool(self._date_rule.should_trigger(dt))

        if dt > self._session_end:
            calendar = self._algorithm.trading_calendar
            self._session_end = last_bar(calendar, calendar.minute_to_session(dt))
            self._has_fired = False
        if self._has_fired or not self._date_rule.should_trigger(dt):
            return False

        last_chance = self._session_end
        if self._algorithm.blotter.cancel_policy.should_cancel(SESSION_END):
            last_chance -= pd.Timedelta(1, "min")  # orders are cancelled at the close, so leave a bar to fill
        self._has_fired = bool(self._time_rule.should_trigger(dt) or dt >= last_chance)
        return self._has_fired


def _on_calendar(rule: EventRule | None, calendar: TradingCalendar) -> EventRule:
    """Return a rule that knows its calendar, without the `OncePerDay` that zipline wraps it in."""
    return make_eventrule(rule or Always(), Always(), calendar).rule
