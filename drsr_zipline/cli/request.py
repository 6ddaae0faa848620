"""The flags and the decision that `drsr weights` and `drsr orders` share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.errors import DRSRError, InputError

if TYPE_CHECKING:
    from drsr_zipline.desk.latest import LatestMarket
    from drsr_zipline.risk.losses import Loss

LEAST_SHOWN = 5e-5  # a smaller weight prints as 0.00%

_DEFAULT_MODEL = "recommended"
_MODELS = [_DEFAULT_MODEL, "kantorovich", "kl", "mixture", "moments", "saa"]
_DEFAULT_PARAMETER_BY_LOSS = {"expectile": 0.9, "exponential": 20.0, "power": 2.0}
_FEWEST_RETURNS = 20  # unless --lookback asks for fewer
_FLAGS: dict[str, dict[str, Any]] = {
    "model": {
        "type": click.Choice(_MODELS),
        "default": _DEFAULT_MODEL,
        "show_default": True,
        "help": "The optimizer: our preset, a plain ambiguity set, or none (saa).",
    },
    "radius": {
        "type": float,
        "help": "In volatilities for recommended, in returns for kantorovich, or as a divergence for kl. "
        "By default the window decides it.",
    },
    "loss": {
        "metavar": "NAME[:N]",
        "help": "paper (the default), expectile, exponential or power, with its parameter if you like, as in "
        "expectile:0.95. The expectile suits calm assets.",
    },
    "volatility": {
        "type": float,
        "help": "Hold a diversified portfolio and cash at this volatility a year, such as 0.06.",
    },
    "lookback": {
        "type": click.IntRange(2),
        "metavar": "N",
        "help": "Daily returns to use. By default up to 250 for recommended and --volatility, else 500.",
    },
    "max_weight": {"type": float, "default": 1.0, "help": "A cap on each weight, such as 0.2."},
    "as_of": {
        "type": click.DateTime(["%Y-%m-%d"]),
        "metavar": "DATE",
        "help": "Use no prices after this day, such as 2024-06-28.",
    },
}


@dataclass(frozen=True)
class Request:
    """Which portfolio is wanted. There is a field for each flag."""

    model: str
    radius: float | None
    loss: str | None
    volatility: float | None
    lookback: int | None
    max_weight: float
    as_of: datetime | None

    def optimizer(self) -> "dz.Optimizer":
        """Return the optimizer that the flags describe."""
        constraints = [dz.Bounds(0, self.max_weight)]
        if self.volatility is not None:
            if self.model != _DEFAULT_MODEL or self.radius is not None or self.loss:
                raise InputError(
                    "--volatility chooses its own model. Leave out --model, --radius and --loss."
                )
            return dz.target_risk(self.volatility, constraints)
        if self.model == "recommended":
            return dz.recommended(constraints, radius=self.radius, loss=self._loss())

        if self.radius is not None and self.model not in ("kantorovich", "kl"):
            raise InputError(
                f"The {self.model} model takes no --radius. Leave it out, or use --model kantorovich."
            )
        radius = dz.CrossValidated() if self.radius is None else self.radius
        ambiguity_by_model = {
            "kantorovich": dz.Kantorovich(radius),
            "kl": dz.Divergence("kl", radius),
            "mixture": dz.Mixture(4),
            "moments": dz.Moments(),
            "saa": dz.Empirical(),
        }
        risk = dz.ShortfallRisk(self._loss(), ambiguity=ambiguity_by_model[self.model])
        return dz.Optimizer(risk, constraints)

    def market(self, prices: "dz.Prices") -> "LatestMarket":
        """Print what was read, and return the prices up to `--as-of`, if there are enough of them."""
        from drsr_zipline.desk.latest import LatestMarket

        click.echo(prices.account(), err=True)
        market = LatestMarket(prices, self.as_of)
        available = max(len(market.closes) - 1, 0)
        needed = self.lookback or _FEWEST_RETURNS
        if available < needed:
            raise InputError(
                f"There are {available} daily returns, and {needed} are needed. "
                "Give more prices, a later --as-of or a smaller --lookback."
            )
        return market

    def decide(self, optimizer: "dz.Optimizer", market: "LatestMarket", **inputs: Any) -> "dz.Decision":
        """Decide at the last close, and print the notes on the window. No solution is an error."""
        usual_lookback = 250 if self.model == "recommended" else 500
        lookback = self.lookback or min(usual_lookback, len(market.closes) - 1)
        decision = market.decide(dz.Policy(optimizer, lookback=lookback), **inputs)

        if decision.status == "empty":
            raise _nothing_to_solve(decision)
        for note in decision.asset_notes:
            click.echo(f"In the window, {note}.", err=True)
        if decision.solution is None:
            raise DRSRError(decision.reason)
        return decision

    def _loss(self) -> "Loss":
        """Return the loss that `--loss` names, as in "expectile" or "expectile:0.95"."""
        text = (self.loss or "paper").lower().replace("=", ":")
        name, _, parameter = text.partition(":")
        if name in ("paper", "piecewise") and not parameter:
            return dz.PiecewiseLinear()
        try:
            default = _DEFAULT_PARAMETER_BY_LOSS[name]
            value = float(parameter) if parameter else default
        except (KeyError, ValueError):
            names = ", ".join(_DEFAULT_PARAMETER_BY_LOSS)
            raise InputError(
                f"--loss is paper, {names}, or like expectile:0.95, not {self.loss!r}."
            ) from None
        return getattr(dz, name.capitalize())(value)


def _nothing_to_solve(decision: "dz.Decision") -> InputError:
    from drsr_zipline.decision.policy import ALL_ASIDE

    if decision.reason == ALL_ASIDE:
        return InputError("All of the account is in holdings that have no price today. Get newer prices.")
    return InputError(
        f"No asset has prices through the window ({'; '.join(decision.asset_notes)}). "
        "Use a smaller --lookback or an earlier --as-of."
    )


def request_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the paths of the prices, and the flags that the command gets as one `request`."""

    @functools.wraps(command)
    def with_request(*args: Any, **kwargs: Any) -> None:
        request = Request(**{name: kwargs.pop(name) for name in _FLAGS})
        command(*args, request=request, **kwargs)

    for name, settings in reversed(_FLAGS.items()):  # as decorators are applied, from the last up
        click.option("--" + name.replace("_", "-"), **settings)(with_request)
    add_paths = click.argument(
        "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
    )
    return add_paths(with_request)
