"""Filling the templates of this folder. Whatever they are given is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from datumgrid.errors import counted, list_names
from datumgrid.geodesy.epochs import format_year
from datumgrid.validation.summary import millimetres


def render(template: str, filters: dict[str, Any] | None = None, **values: Any) -> str:
    environment = Environment(loader=PackageLoader("datumgrid.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters.update(filters or {}, year=format_year, counted=counted, names=list_names)
    environment.filters.update(mm=_millimetres, fixed=_fixed)
    return environment.get_template(template).render(values)


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−")


def _millimetres(value_m: float) -> str:
    return (f"{value_m * 1000:,.0f}" if abs(value_m) >= 1 else millimetres(value_m)).replace("-", "−")
