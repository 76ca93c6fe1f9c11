"""Filling the pages' templates. Whatever they are given is escaped."""

from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from datumgrid.errors import counted, list_names
from datumgrid.evaluate.summary import millimetres
from datumgrid.geodesy.epochs import format_year


def render(template: str, filters: dict[str, Any] | None = None, **values: Any) -> str:
    """Return a page. Its template is in templates/, or is named by its path in this package."""
    loader = ChoiceLoader([PackageLoader("datumgrid.pages", "templates"), PackageLoader("datumgrid.pages", ".")])
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters.update(filters or {}, year=format_year, counted=counted, names=list_names)
    environment.filters.update(mm=_millimetres, fixed=_fixed)
    return environment.get_template(template).render(values)


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−")


def _millimetres(value_m: float) -> str:
    return (f"{value_m * 1000:,.0f}" if abs(value_m) >= 1 else millimetres(value_m)).replace("-", "−")


def distance(per_time: str, value_m: float) -> str:
    """Format a length in millimetres, or from a metre on in metres."""
    return (f"{millimetres(value_m)}\u00a0mm" if abs(value_m) < 1 else f"{value_m:,.2f}\u00a0m") + per_time
