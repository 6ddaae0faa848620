"""The flags and the solve that `drsr weights` and `drsr orders` share."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MODELS = ["recommended", "kantorovich", "kl", "mixture", "moments", "saa"]
_LOSSES = {"expectile": 0.9, "exponential": 20.0, "power": 2.0}
_FEWEST = 20
_FLAGS: dict[str, dict[str, Any]] = {
    "model": {
        "type": click.Choice(_MODELS),
        "default": _MODELS[0],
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
    """Which portfolio is wanted."""

    model: str
    radius: float | None
    loss: str | None
    volatility: float | None
    lookback: int | None
    max_weight: float
    as_of: datetime | None

    def optimizer(self) -> "dz.Optimizer":
        constraints = [dz.Bounds(0, self.max_weight)]
        if self.volatility is not None:
            if self.model != _MODELS[0] or self.radius is not None or self.loss:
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
        size = dz.CrossValidated() if self.radius is None else self.radius
        sets = {
            "kantorovich": dz.Kantorovich(size),
            "kl": dz.Divergence("kl", size),
            "mixture": dz.Mixture(4),
            "moments": dz.Moments(),
            "saa": dz.Empirical(),
        }
        return dz.Optimizer(dz.ShortfallRisk(self._loss(), ambiguity=sets[self.model]), constraints)

    def _loss(self) -> Any:
        name, _, given = (self.loss or "paper").lower().replace("=", ":").partition(":")
        if name in ("paper", "piecewise") and not given:
            return dz.PiecewiseLinear()
        try:
            value = float(_LOSSES[name] and (given or _LOSSES[name]))
        except (KeyError, ValueError):
            raise InputError(
                f"--loss is paper, {', '.join(_LOSSES)}, or like expectile:0.95, not {self.loss!r}."
            ) from None
        return getattr(dz, name.capitalize())(value)

    def window(self, prices: "dz.Prices", held: Collection[str] = ()) -> tuple["pd.DataFrame", list[str]]:
        """The returns to solve on, and the notes on them, which are printed too."""
        click.echo(prices.account(), err=True)
        usual = 250 if self.model == "recommended" else 500
        returns, notes = _window(prices.adjusted_close.loc[: self.as_of], self.lookback, usual, held)
        for note in notes:
            click.echo(f"In the window, {note}.", err=True)
        return returns, notes


def solving_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the paths of the prices, and the flags that the command gets as `request`."""

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> None:
        request = Request(**{name: kwargs.pop(name) for name in _FLAGS})
        command(*args, request=request, **kwargs)

    for name, settings in reversed(_FLAGS.items()):
        click.option("--" + name.replace("_", "-"), **settings)(gathered)
    paths = click.argument(
        "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
    )
    return paths(gathered)


def _window(
    closes: "pd.DataFrame", lookback: int | None, usual: int, held: Collection[str]
) -> tuple["pd.DataFrame", list[str]]:
    """The last returns of the assets that have the whole window, and still trade or are `held`."""
    from drsr_zipline.backtest.gaps import window_returns
    from drsr_zipline.wording import listing

    if len(closes) <= (lookback or _FEWEST):
        raise InputError(
            f"There are {max(len(closes) - 1, 0)} daily returns, and {lookback or _FEWEST} are needed. "
            "Give more prices, a later --as-of or a smaller --lookback."
        )
    closes, notes = closes.iloc[-(lookback or usual) - 1 :], []
    ended = closes.iloc[-1].isna() & ~closes.columns.isin(held)
    if ended.any():
        notes.append(
            f"left out, no price on {closes.index[-1]:%Y-%m-%d}: {listing(list(closes.columns[ended]))}"
        )
    returns, more = window_returns(closes.loc[:, ~ended])
    if returns.empty:
        raise InputError(
            f"No asset has prices through the window ({'; '.join([*notes, *more])}). "
            "Use a smaller --lookback or an earlier --as-of."
        )
    return returns, [*notes, *more]
