"""Filling the templates of this folder. Whatever they are given is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from datumgrid.errors import counted, list_names
from datumgrid.geodesy.epochs import format_year


def render(template: str, filters: dict[str, Any] | None = None, **values: Any) -> str:
    environment = Environment(loader=PackageLoader("datumgrid.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters.update({"year": format_year, "counted": counted, "names": list_names} | (filters or {}))
    return environment.get_template(template).render(values)
