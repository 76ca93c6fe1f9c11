"""Writing a report's banner again, once a person has decided on its build."""

import re
from typing import Any

from datumgrid.pages.rendering import render

_BANNER = re.compile(r"<!--banner-->.*?<!--/banner-->", re.S)
_START = re.compile(r"<body[^>]*>|\Z")


def with_banner(report: str, manifest: dict[str, Any]) -> str:
    """Return a report with the banner of this manifest. One from before version 1.6.0 gets it above its own."""
    banner = render("published.jinja", manifest=manifest).strip()
    report = report.replace("<title>Rejected: ", "<title>", 1)
    if _BANNER.search(report):
        return _BANNER.sub(lambda _: banner, report, count=1)
    return _START.sub(lambda start: start[0] + banner, report, count=1)
