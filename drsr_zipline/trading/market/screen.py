"""The Pipeline behind a rule's universe, alpha and columns."""

from collections.abc import Iterable

import pandas as pd
from zipline import TradingAlgorithm
from zipline.data.bar_reader import NoDataOnDate
from zipline.errors import NoFurtherDataError
from zipline.pipeline import Classifier, Factor, Filter, Pipeline
from zipline.pipeline.domain import GENERIC, Domain, EquityCalendarDomain

from drsr_zipline.engine.internals import Labels, given_domain
from drsr_zipline.errors import InputError

SIGNAL = " signal"  # the column of the alpha or target. With its space, no constraint names it.
_CHUNK = 126  # sessions computed at once, as in zipline. Each row still sees only the days before its own.


class Screen:
    """The Pipeline that a rule runs for itself, a chunk of sessions at a time.

    It is not attached to the algorithm, so it can start late, and costs nothing on a day with no rebalance.
    """

    def __init__(self, algorithm: TradingAlgorithm, assets: object, signal: object) -> None:
        users_pipeline = assets if isinstance(assets, Pipeline) else Pipeline()
        factor = users_pipeline.columns[signal] if isinstance(signal, str) else signal
        columns = {SIGNAL: factor} if isinstance(factor, Factor) else {}
        screen = assets if isinstance(assets, Filter) else users_pipeline.screen

        finder = algorithm.asset_finder
        equities = finder.retrieve_all(finder.equities_sids)
        countries = {asset.country_code for asset in equities}
        domain = _domain(Pipeline(columns, screen, given_domain(users_pipeline)), algorithm, countries)

        self._algorithm = algorithm
        self._pipeline = Pipeline(columns, screen, domain)
        self._users_columns = users_pipeline.columns
        self._last_session = min(max(asset.end_date for asset in equities), algorithm.sim_params.end_session)
        self._chunk = pd.DataFrame()
        self._chunk_end = pd.Timestamp.min

    def include(self, names: Iterable[str]) -> None:
        """Compute these of the user's columns too. One that nothing reads costs no time and no warm-up."""
        for name in names:
            if name in self._users_columns and name not in self._pipeline.columns:
                term = self._users_columns[name]
                if isinstance(term, Classifier):
                    term = Labels.from_classifier(term)
                self._pipeline.add(term, name)
                self._chunk_end = pd.Timestamp.min  # the chunk lacks it, and must be computed again

    def rows(self, session: pd.Timestamp) -> pd.DataFrame | None:
        """Return a row for each asset that passes, or None if a term's window starts before the data."""
        if session > self._chunk_end:
            sessions = self._algorithm.trading_calendar.sessions
            remaining = sessions[(sessions >= session) & (sessions <= self._last_session)]
            chunk_end = remaining[:_CHUNK][-1]
            try:
                self._chunk = self._algorithm.engine.run_pipeline(self._pipeline, session, chunk_end)
            except (NoDataOnDate, NoFurtherDataError):
                return None
            self._chunk_end = chunk_end
        is_today = self._chunk.index.get_level_values(0) == session
        return self._chunk[is_today].droplevel(0)


def _domain(pipeline: Pipeline, algorithm: TradingAlgorithm, countries: set[str]) -> Domain:
    """Return the domain to run a Pipeline on: its own, or else one that has the bundle's assets."""
    calendar = algorithm.trading_calendar
    default = algorithm.default_pipeline_domain(calendar)
    # zipline knows few calendars' domains, and a bundle with no exchange table has the country "??".
    if default is GENERIC or default.country_code not in countries:
        if len(countries) > 1 and given_domain(pipeline) is GENERIC:
            raise InputError("The bundle spans several countries. Pass a Pipeline with a domain=.")
        default = EquityCalendarDomain(min(countries), calendar.name)

    domain = pipeline.domain(default)
    if domain.country_code not in countries:
        raise InputError(
            f"The Pipeline is for the country {domain.country_code}, and the bundle's assets have "
            f"{', '.join(sorted(countries))}. Leave out its domain, and build it on EquityPricing."
        )
    return domain
