"""What a rule is told at one rebalance. A baseline is later told the same."""

from typing import NamedTuple

from zipline import TradingAlgorithm
from zipline.protocol import BarData

from drsr_zipline.decision.mandate import own_constraints
from drsr_zipline.trading.account.sleeves import Sleeve
from drsr_zipline.trading.arguments import RuleSettings
from drsr_zipline.trading.market.closes import first_full_session
from drsr_zipline.trading.market.selection import Selection, Selector
from drsr_zipline.trading.schedule import current_session
from drsr_zipline.typing import OptimizerLike


class Briefing(NamedTuple):
    """The rule's settings, and its selection. In the warm-up that is None, and `awaited` says until when."""

    settings: RuleSettings
    selection: Selection | None
    awaited: str = ""


class Briefer:
    """Makes each rebalance's `Briefing` from the user's arguments."""

    def __init__(
        self, algorithm: TradingAlgorithm, selector: Selector, sleeve: Sleeve, lookback: int
    ) -> None:
        self._algorithm = algorithm
        self._selector = selector
        self._sleeve = sleeve
        self._first_full_session = first_full_session(algorithm, sleeve.universe.first_session, lookback)

    def brief(self, data: BarData, optimizer: OptimizerLike, settings: RuleSettings) -> Briefing:
        session = current_session(self._algorithm)
        if self._first_full_session is None or session < self._first_full_session:
            return Briefing(settings, None, awaited=self._full_window(settings.lookback))

        selection = self._selector.select(data, session, own_constraints(optimizer))
        if selection is None:
            return Briefing(settings, None, awaited=self._selector.awaited(session))
        if not selection.is_unchanged:
            selection = self._sleeve.claim(selection)
        return Briefing(settings, selection)

    def _full_window(self, lookback: int) -> str:
        """Say when there will be a full window."""
        session = self._first_full_session
        event = f"there are {lookback} daily returns"
        if session is None or session > self._algorithm.sim_params.end_session:
            return f"{event}, which is after this run ends: lower lookback, or end later"
        return f"{event}, on {session.date()}"
