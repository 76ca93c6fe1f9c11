"""A feed on a web server. A glob is matched against the links of the server's own index pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from html.parser import HTMLParser
from urllib.parse import quote, unquote, urljoin, urlsplit

import httpx
import socksio

from datumgrid.files import check_bytes
from datumgrid.project.feeds.address import Address, with_variables
from datumgrid.project.feeds.remote import AbsentError, Download, FeedError
from datumgrid.release.download import seconds_of, web_client

_TIMEOUT_SECONDS = 60
_SETTLED_SECONDS = 2  # Last-Modified has whole seconds, so it cannot show a change this soon after the last


@contextmanager
def web_folder(address: Address) -> Iterator["_WebFolder"]:
    with web_client(_TIMEOUT_SECONDS) as client:
        yield _WebFolder(address, client)


class _Links(HTMLParser):
    """The targets of a page's links."""

    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (target := dict(attrs).get("href")):
            self.targets.append(target)


class _WebFolder:
    """A `Remote` over HTTP."""

    def __init__(self, address: Address, client: httpx.Client) -> None:
        self._address = address
        self._client = client
        self._query = with_variables(address.query, address.label())
        if address.login:
            user, _, password = (
                with_variables(unquote(part), address.label()) for part in address.login.partition(":")
            )
            client.auth = httpx.BasicAuth(user, password)

    def names_in(self, folder: str) -> list[str]:
        response, data = self._get(folder, {})
        links = _Links()
        links.feed(data.decode(errors="replace"))
        here = response.url.path.rstrip("/") + "/"
        paths = (unquote(urlsplit(urljoin(quote(here), target)).path) for target in links.targets)
        names = (path.removeprefix(here) for path in paths if path.startswith(here))
        return sorted({name for name in names if name and "/" not in name.removesuffix("/")})

    def download(self, name: str, version: dict[str, str]) -> Download | None:
        response, data = self._get(name, version)
        if response.status_code == httpx.codes.NOT_MODIFIED:
            return None
        headers = response.headers
        # With no stated length, a cut download looks like a short file.
        if not {"content-length", "transfer-encoding"} & headers.keys() and self._get(name, {})[1] != data:
            raise FeedError(f"{self._address.label(name)}: two downloads of it differ, so one was cut short.")

        changed_at = seconds_of(headers.get("Last-Modified", ""))
        answered_at = seconds_of(headers.get("Date", ""))
        age_seconds = answered_at - changed_at if answered_at and changed_at else None
        conditions = {}
        if age_seconds is None or age_seconds >= _SETTLED_SECONDS:
            conditions = {"If-None-Match": headers.get("ETag"), "If-Modified-Since": headers.get("Last-Modified")}
        version = {header: value for header, value in conditions.items() if value}
        # What a query makes is new each time, and whole.
        return Download(data, version, changed_at, None if self._query else age_seconds)

    def _get(self, name: str, conditions: dict[str, str]) -> tuple[httpx.Response, bytes]:
        label = self._address.label(name)
        url = self._address.label(quote(name)) + (f"?{self._query}" if self._query else "")
        data = bytearray()
        try:
            with self._client.stream("GET", url, headers=conditions | {"Cache-Control": "no-cache"}) as response:
                _check_status(label, response, bool(conditions))
                for block in response.iter_bytes():
                    data += block
                    check_bytes(label, len(data))
        except httpx.TimeoutException:
            raise FeedError(f"{label}: no answer in time.") from None
        except httpx.InvalidURL:
            raise FeedError(f"{label}: this is not a web address. Correct it.") from None
        except (httpx.HTTPError, socksio.SOCKSError) as error:
            raise FeedError(f"{label}: the connection failed: {error}.") from None
        return response, bytes(data)


def _check_status(label: str, response: httpx.Response, is_conditional: bool) -> None:
    status = response.status_code
    if status == httpx.codes.OK or (is_conditional and status == httpx.codes.NOT_MODIFIED):
        return
    answer = f"{label}: the server answered {status} {httpx.codes.get_reason_phrase(status)}."
    if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN, httpx.codes.NOT_FOUND):
        raise AbsentError(f"{answer} Check the address, and any password.")
    raise FeedError(answer)
