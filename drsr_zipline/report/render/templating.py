"""Filling the Jinja templates of the `templates` folder."""

from collections.abc import Mapping

import jinja2

from drsr_zipline.report.stats.metrics import format_number


def fill_template(template: str, names: Mapping[str, object]) -> str:
    """Return a template's page, in which every value is escaped unless it is `Markup`.

    Each page extends `frame.html`, which needs `failures` and `notes` among the names.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("drsr_zipline.report.render"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = format_number
    environment.filters["day"] = lambda day: f"{day:%Y-%m-%d}"
    # The names are globals because a macro that is imported from another template sees nothing else.
    environment.globals.update(names)
    return environment.get_template(template).render()
