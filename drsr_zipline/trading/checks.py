"""What a rule checks as it starts: `run_algorithm` lets by much that `zipline run` refuses."""

from weakref import WeakKeyDictionary

from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.data.bar_reader import NoDataForSid, NoDataOnDate

from drsr_zipline.console import logger
from drsr_zipline.errors import InputError
from drsr_zipline.trading.universe import Universe

_first_rule: WeakKeyDictionary[TradingAlgorithm, str] = WeakKeyDictionary()


def check_run(algorithm: TradingAlgorithm, universe: Universe, name: str) -> None:
    """Refuse minute mode without minute bars. Warn of a run past the data, and of a second rule."""
    if algorithm.data_frequency == "minute" and not any(_has_minutes(algorithm, a) for a in universe.assets):
        raise InputError("The bundle has no minute bars for the rule's assets. Run it in daily mode.")
    if universe.last_session < algorithm.sim_params.end_session:
        logger.warning(
            "%s: the data ends on %s, before the run does. Later days earn nothing: end the run there.",
            name,
            universe.last_session.date(),
        )
    if algorithm in _first_rule:
        logger.warning(
            "%s: the rule %r runs in this algorithm too, and the first to trade takes all the cash. "
            "Backtest them apart, or use one rule with GroupLimits.",
            name,
            _first_rule[algorithm],
        )
    _first_rule.setdefault(algorithm, name)


def _has_minutes(algorithm: TradingAlgorithm, asset: Asset) -> bool:
    reader = algorithm.data_portal._get_pricing_reader("minute")
    try:
        reader.get_value(asset.sid, algorithm.sim_params.first_open, "close")
    except NoDataForSid:
        return False
    except NoDataOnDate:  # the run starts outside the data, which says nothing of its frequency
        pass
    return True
