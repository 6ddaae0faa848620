"""`Report`, which shows backtests side by side as tables, figures and one page."""

from pathlib import Path
from typing import TYPE_CHECKING

from drsr_zipline.notebook import card
from drsr_zipline.report.export import write_text
from drsr_zipline.report.findings import Findings
from drsr_zipline.report.phrases import date_span, describe_failures
from drsr_zipline.report.render import terminal
from drsr_zipline.typing import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report(Findings):
    """Compare backtests with each other, and with SAA and equal weights. Print it for the terminal's table.

    Parameters
    ----------
    results
        By label, zipline's DataFrame, a result of `walk_forward`, a Series of returns by date, or the path of
        a pickle of one. Also one of those, or a list.
        Opening a pickle can run code, so give only those that you trust.
    failures
        By label, why a strategy gave no results.
    risk_free
        For Sharpe and Sortino ratios and alpha: a rate a year, or a Series by date.
    risk_free_unit : {"annual", "annual percent", "period", "period percent"}
        Whether `risk_free` holds rates a year or the return on cash over each of its own rows, and whether
        5% is 0.05 or 5. A Series with no unit gets a warning, or an error if its size leaves the unit open.

    Attributes
    ----------
    failures : dict
        Those given, and the results that could not be opened. If none could, `InputError` is raised.
    notes : list of str
        What to know before comparing, such as how the dates were aligned.
    """

    # `figures` and `html` import their modules when they are called, since matplotlib is slow to load and
    # the tables do not need it.

    def figures(self) -> dict[str, "Figure"]:
        """Return the page's charts by name, as new matplotlib figures."""
        from drsr_zipline.report.render.charts.gallery import Gallery

        gallery = Gallery(self._lineup, self.periods, self._tracks, self._cards)
        return dict(gallery.draw_all())

    def html(self) -> str:
        """Return the page, which loads nothing from elsewhere."""
        from drsr_zipline.report.render import page

        return page.render(self, self._lineup, self._tracks, self._cards)

    def brief(self) -> str:
        """Return the verdict's table for a terminal, without the statistics and the reasoning."""
        return terminal.render_brief(self, self._lineup, self._cards)

    def save(self, path: FilePath) -> None:
        """Write the page to a file."""
        write_text(Path(path), self.html())

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows: the main statistics, the verdict and the notes."""
        remarks = []
        if not self.differences.empty:
            remarks.append(f"Did robustness pay? {self.verdict}")
        remarks += self.notes
        remarks += describe_failures(self.failures)
        title = f"Backtests, {date_span(self.returns.index)}"
        return card(title, terminal.main_statistics(self.performance[self._lineup.shown_labels]), *remarks)

    def __str__(self) -> str:
        return terminal.render(self, self._lineup, self._cards)
