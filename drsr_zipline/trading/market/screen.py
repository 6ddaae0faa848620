"""The Pipeline behind a rule's universe, alpha and columns."""

from collections.abc import Iterable

import pandas as pd
from zipline import TradingAlgorithm
from zipline.data.bar_reader import NoDataOnDate
from zipline.errors import NoFurtherDataError
from zipline.pipeline import Classifier, Factor, Filter, Pipeline
from zipline.pipeline.domain import GENERIC, EquityCalendarDomain

from drsr_zipline.engine.internals import Labels, given_domain
from drsr_zipline.errors import InputError

SIGNAL = " signal"  # the column of the alpha or target. No constraint names it.
_CHUNK = 126  # sessions computed at once, as in zipline. Each row still sees only the days before its own.


class Screen:
    """Runs on the algorithm's engine without being attached, so it can start late and costs no idle day."""

    def __init__(self, algorithm: TradingAlgorithm, assets: object, signal: object) -> None:
        finder, calendar = algorithm.asset_finder, algorithm.trading_calendar
        equities = finder.retrieve_all(finder.equities_sids)
        countries = {asset.country_code for asset in equities}
        given = assets if isinstance(assets, Pipeline) else Pipeline()
        factor = given.columns[signal] if isinstance(signal, str) else signal
        columns = {SIGNAL: factor} if isinstance(factor, Factor) else {}
        self._offered = given.columns
        screen = assets if isinstance(assets, Filter) else given.screen

        default = algorithm.default_pipeline_domain(calendar)
        if default is GENERIC or default.country_code not in countries:
            if len(countries) > 1 and given_domain(given) is GENERIC:
                raise InputError("The bundle spans several countries. Pass a Pipeline with a domain=.")
            # zipline knows few calendars' domains, and a bundle with no exchange table has the country "??".
            default = EquityCalendarDomain(min(countries), calendar.name)
        domain = Pipeline(columns, screen, given_domain(given)).domain(default)
        if domain.country_code not in countries:
            raise InputError(
                f"The Pipeline is for the country {domain.country_code}, and the bundle's assets have "
                f"{', '.join(sorted(countries))}. Leave out its domain, and build it on EquityPricing."
            )
        self._algorithm, self._pipeline = algorithm, Pipeline(columns, screen, domain)
        self._last = min(max(asset.end_date for asset in equities), algorithm.sim_params.end_session)
        self._chunk = pd.DataFrame()
        self._until = pd.Timestamp.min

    def include(self, names: Iterable[str]) -> None:
        """Compute these of the user's columns too. One that nothing reads costs no time and no warm-up."""
        for name in names:
            if name in self._offered and name not in self._pipeline.columns:
                term = self._offered[name]
                self._pipeline.add(Labels.of(term) if isinstance(term, Classifier) else term, name)
                self._until = pd.Timestamp.min

    def rows(self, session: pd.Timestamp) -> pd.DataFrame | None:
        """The assets that pass on `session`, or None if a term's window starts before the data."""
        if session > self._until:
            sessions = self._algorithm.trading_calendar.sessions
            until = sessions[(sessions >= session) & (sessions <= self._last)][:_CHUNK][-1]
            try:
                self._chunk = self._algorithm.engine.run_pipeline(self._pipeline, session, until)
            except (NoDataOnDate, NoFurtherDataError):
                return None
            self._until = until
        return self._chunk[self._chunk.index.get_level_values(0) == session].droplevel(0)
