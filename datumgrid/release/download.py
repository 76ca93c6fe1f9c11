"""Fetching files over HTTP, with timeouts, retries and checksums."""

import hashlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Self, TypeVar
from urllib.parse import quote

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from datumgrid import progress
from datumgrid.errors import CheckError, DatumgridError, InputError
from datumgrid.release.layout import LATEST

_T = TypeVar("_T")
_LARGEST_JSON_BYTES = 64 * 1024**2
_LARGEST_FILE_BYTES = 8 * 1024**3


class _Passing(Exception):
    """A failure that another try may not meet."""


class Downloader:
    def __init__(self, url: str, timeout_seconds: float, retries: int) -> None:
        try:
            self._base = httpx.URL(url)
        except httpx.InvalidURL:
            self._base = httpx.URL()
        if self._base.scheme not in ("http", "https") or not self._base.host:
            raise InputError(f"{url!r} is not a web address. Give the http:// or https:// folder that holds {LATEST}.")
        self._client = httpx.Client(timeout=timeout_seconds, follow_redirects=True)
        self._tries = retries + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def label(self, name: str) -> str:
        """The address of a file, without any password or token."""
        return str(self._url(name).copy_with(userinfo=b"", query=None))

    def read(self, name: str) -> bytes:
        def attempt() -> bytes:
            content = io.BytesIO()
            self._stream(name, content, _LARGEST_JSON_BYTES)
            return content.getvalue()

        return self._with_retries(name, attempt)

    def save(self, name: str, path: Path, sha256: str) -> None:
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
            wait=wait_exponential(multiplier=0.5, max=30),
            before_sleep=lambda _: progress.step(f"Trying {name} again"),
            reraise=True,
        )
        try:
            return retrying(attempt)
        except _Passing as error:
            raise CheckError(f"{self.label(name)}: {error} (tries: {self._tries}). Pull again to carry on.") from None

    def _stream(self, name: str, sink: BinaryIO, limit_bytes: int) -> str:
        digest, headers = hashlib.sha256(), {"Cache-Control": "no-cache"} if name == LATEST else {}
        try:
            with self._client.stream("GET", self._url(name), headers=headers) as response:
                answer = f"the server answered {response.status_code} {response.reason_phrase}"
                if response.is_server_error or response.status_code in (408, 429):
                    raise _Passing(answer)
                if not response.is_success:
                    kind = InputError if name == LATEST else DatumgridError
                    raise kind(f"{self.label(name)}: {answer}. Check that the address serves the whole output folder.")
                for block in response.iter_bytes():
                    digest.update(block)
                    sink.write(block)
                    progress.tick(f"Bytes of {name}", sink.tell())
                    if sink.tell() > limit_bytes:
                        raise DatumgridError(f"{self.label(name)} is over the limit of {limit_bytes:,} bytes.")
        except httpx.HTTPError as error:
            raise _Passing(
                "no answer in time" if isinstance(error, httpx.TimeoutException) else f"the connection failed: {error}"
            ) from None
        return digest.hexdigest()
