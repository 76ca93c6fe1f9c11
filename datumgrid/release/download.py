"""Fetching files over HTTP, with timeouts, retries and checksums."""

import hashlib
import io
import os
import ssl
import time
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import BinaryIO, Self, TypeVar
from urllib.parse import quote

import certifi
import httpx
import socksio
import truststore
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from datumgrid import progress
from datumgrid.errors import CheckError, DatumgridError, InputError
from datumgrid.proxies import proxy_for
from datumgrid.release.layout import LATEST

_T = TypeVar("_T")
_LARGEST_JSON_BYTES = 64 * 1024**2
_LARGEST_FILE_BYTES = 8 * 1024**3
_LONGEST_WAIT_SECONDS = 600


class _Passing(Exception):
    """A failure that another try may not meet."""

    def __init__(self, reason: str, wait_seconds: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_seconds = wait_seconds


class _Absent(DatumgridError):
    """The server has no such file, or hides it."""


class _ByProxy(httpx.BaseTransport):
    """Chooses the proxy for each request, since a redirect may lead to another host."""

    def __init__(self) -> None:
        self._transports: dict[tuple[str | None, bool], httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        way = proxy, is_secure = proxy_for(str(request.url)), request.url.scheme == "https"
        if way not in self._transports:
            try:
                self._transports[way] = httpx.HTTPTransport(verify=_trusted() if is_secure else True, proxy=proxy)
            except (httpx.InvalidURL, ValueError):
                advice = "Set HTTPS_PROXY, or its like, to an http or socks5 address."
                raise InputError(
                    f"The {str(proxy).partition(':')[0]} proxy that is set cannot be used. {advice}"
                ) from None
        return self._transports[way].handle_request(request)

    def close(self) -> None:
        for transport in self._transports.values():
            transport.close()


def _trusted() -> ssl.SSLContext:
    """Return the certificates to trust: those that the user has named, or else the system's and Mozilla's."""
    if os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR"):
        return httpx.create_ssl_context()
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(certifi.where())
    return context


def web_client(timeout_seconds: float) -> httpx.Client:
    """Return a client that takes the user's proxies and the system's certificates."""
    return httpx.Client(timeout=timeout_seconds, follow_redirects=True, transport=_ByProxy())


def seconds_of(header: str) -> float | None:
    """Return a header's date in seconds since 1970, or None if it is none."""
    try:
        return mktime_tz(moment) if (moment := parsedate_tz(header)) else None
    except (ValueError, OverflowError):  # no calendar has such a date
        return None


def _asked_wait_seconds(response: httpx.Response) -> float:
    """Parse a Retry-After header, which holds seconds or a date."""
    text = response.headers.get("Retry-After", "").strip()
    if text.isascii() and text.isdigit():
        return float(text)
    return max(0.0, (seconds_of(text) or 0) - time.time())


def _wait_seconds(state: RetryCallState) -> float:
    error = state.outcome and state.outcome.exception()
    return max(wait_exponential(multiplier=0.5, max=30)(state), getattr(error, "wait_seconds", 0.0))


class Downloader:
    """Fetches the files of a published output folder, with retries and size limits."""

    def __init__(self, url: str, timeout_seconds: float, retries: int) -> None:
        try:
            self._base = httpx.URL(url)
        except httpx.InvalidURL:
            self._base = httpx.URL()
        if self._base.scheme not in ("http", "https") or not self._base.host:
            raise InputError(f"{url!r} is not a web address. Give the http:// or https:// folder that holds {LATEST}.")
        self._client = web_client(timeout_seconds)
        self._tries = retries + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def label(self, name: str) -> str:
        """Return the address of a file, without any password or token."""
        return str(self._url(name).copy_with(userinfo=b"", query=None))

    def read(self, name: str) -> bytes:
        def attempt() -> bytes:
            content = io.BytesIO()
            self._stream(name, content, _LARGEST_JSON_BYTES)
            return content.getvalue()

        return self._with_retries(name, attempt)

    def read_if_there(self, name: str) -> bytes | None:
        try:
            return self.read(name)
        except _Absent:
            return None

    def save(self, name: str, path: Path, sha256: str) -> None:
        """Download a file to a path, and check its checksum."""

        def attempt() -> None:
            with path.open("wb") as file:
                if self._stream(name, file, _LARGEST_FILE_BYTES) != sha256:
                    raise _Passing("it fails its checksum")

        self._with_retries(name, attempt)

    def _url(self, name: str) -> httpx.URL:
        folder = self._base.raw_path.partition(b"?")[0].decode().removesuffix(LATEST).rstrip("/")
        return self._base.copy_with(path=f"{folder}/{quote(name)}")

    def _with_retries(self, name: str, attempt: Callable[[], _T]) -> _T:
        retrying = Retrying(
            retry=retry_if_exception_type(_Passing),
            stop=stop_after_attempt(self._tries),
            wait=_wait_seconds,
            before_sleep=lambda state: progress.step(f"Trying {name} again in {state.upcoming_sleep:.1f} s"),
            reraise=True,
        )
        try:
            return retrying(attempt)
        except _Passing as error:
            raise CheckError(f"{self.label(name)}: {error} (tries: {self._tries}). Pull again to carry on.") from None

    def _stream(self, name: str, sink: BinaryIO, limit_bytes: int) -> str:
        digest = hashlib.sha256()
        headers = {"Cache-Control": "no-cache"} if name == LATEST else {}
        try:
            with self._client.stream("GET", self._url(name), headers=headers) as response:
                answer = f"the server answered {response.status_code} {response.reason_phrase}"
                if response.is_server_error or response.status_code in (408, 429):
                    if (wait_seconds := _asked_wait_seconds(response)) > _LONGEST_WAIT_SECONDS:
                        raise DatumgridError(f"{self.label(name)}: {answer}. Pull again in {wait_seconds:,.0f} s.")
                    raise _Passing(answer, wait_seconds)
                if not response.is_success:
                    kind = InputError if name == LATEST else _Absent
                    advice = "Check that the address serves the whole output folder, and any --id."
                    raise kind(f"{self.label(name)}: {answer}. {advice}")
                for block in response.iter_bytes():
                    digest.update(block)
                    sink.write(block)
                    progress.tick(f"Bytes of {name}", sink.tell())
                    if sink.tell() > limit_bytes:
                        raise DatumgridError(f"{self.label(name)} is over the limit of {limit_bytes:,} bytes.")
        except (httpx.HTTPError, socksio.SOCKSError) as error:
            raise _Passing(
                "no answer in time" if isinstance(error, httpx.TimeoutException) else f"the connection failed: {error}"
            ) from None
        return digest.hexdigest()
