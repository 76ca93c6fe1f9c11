"""Where releases are pushed to: a folder, or an S3-compatible bucket."""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from datumgrid.errors import CheckError, DatumgridError, InputError
from datumgrid.files import replacing
from datumgrid.installs import needed_by
from datumgrid.proxies import routed
from datumgrid.release import store
from datumgrid.release.layout import LATEST, RELEASES

if TYPE_CHECKING:
    from obstore.store import S3Store

_TEXT = "text/plain; charset=utf-8"
_CONTENT_TYPES = {
    **dict.fromkeys((".txt", ".wkt", ".toml", ".minisig"), _TEXT),
    ".html": "text/html; charset=utf-8",
    ".json": "application/json",
    ".csv": "text/csv",
    ".nc": "application/x-netcdf",
    ".tif": "image/tiff",
    ".parquet": "application/vnd.apache.parquet",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
# Without one of these, the library would ask a cloud's metadata address, and wait long for no answer.
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
_RETRIES: Any = {"max_retries": 3, "retry_timeout": timedelta(minutes=3)}
_CONFLICT_WAITS_SECONDS = 0.2, 1, 3
_ENDPOINTS = "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"
_IN_REQUESTS = "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"
_ENDPOINT = re.compile(r"https?://(?:[\w.-]+|\[[\da-fA-F:]+\])(?::\d{1,5})?(?:/[\w./~%-]*)?", re.ASCII)


class Destination(Protocol):
    """Each file appears whole or not at all."""

    def sizes(self) -> dict[str, int]:
        """Return the size of each file of the destination's releases."""

    def read(self, name: str) -> tuple[bytes, Any] | None:
        """Return a file's content, and the version that `swap` takes."""

    def put(self, name: str, path: Path) -> None: ...

    def swap(self, name: str, content: bytes, version: Any) -> None:
        """Write the file only if it is still at that version, or still absent for None."""


def check_address(url: str) -> str:
    """Check a destination's address.

    A ValueError's message is worded to follow the setting's name, and never quotes the address, which may hold a
    secret.
    """
    parts = urlsplit(url)
    if "://" in url and (parts.scheme not in ("s3", "file") or (parts.scheme == "s3" and not parts.netloc)):
        raise ValueError("give s3://BUCKET/FOLDER or the path of a folder. A bucket's server goes in AWS_ENDPOINT_URL.")
    if "://" in url and ("@" in parts.netloc or parts.query):
        raise ValueError("keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, not in the address.")
    return url


@contextmanager
def opened(url: str, base: Path) -> Iterator[Destination]:
    """Open a destination. A relative path counts from `base`."""
    if not url.startswith("s3://"):
        folder = base / (url2pathname(urlsplit(url).path) if url.startswith("file://") else url)
        with store.locked(folder):
            yield _Folder(folder)
        return
    with needed_by(url):
        from obstore.exceptions import BaseError
    try:
        yield _Bucket(url)
    except (BaseError, FileNotFoundError) as error:
        raise DatumgridError(f"{url}: the push failed, and {LATEST} there is as it was. {reason_of(error)}") from None


def reason_of(error: Exception) -> str:
    return str(error).partition("\n\nDebug source")[0]


def _changed(name: str) -> CheckError:
    return CheckError(f"Someone changed {name} at the destination during this push, so it is left as they wrote it.")


class _Folder:
    """A destination that is a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def sizes(self) -> dict[str, int]:
        for remains in self._folder.glob(f"{RELEASES}/**/.*.tmp"):  # left by a push that was killed
            remains.unlink()
        files = (path for path in self._folder.glob(f"{RELEASES}/**/*") if path.is_file())
        return {path.relative_to(self._folder).as_posix(): path.stat().st_size for path in files}

    def read(self, name: str) -> tuple[bytes, Any] | None:
        path = self._folder / name
        return (content := path.read_bytes(), content) if path.exists() else None

    def put(self, name: str, path: Path) -> None:
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._folder / name) as scratch:
            shutil.copyfile(path, scratch)

    def swap(self, name: str, content: bytes, version: Any) -> None:
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self._folder / name) as scratch:
            scratch.write_bytes(content)
            if (self.read(name) or (None, None))[1] != version:
                raise _changed(name)


class _Bucket:
    """A destination that is an S3 bucket."""

    def __init__(self, url: str) -> None:
        self._store = bucket_store(url)

    def sizes(self) -> dict[str, int]:
        return {each["path"]: each["size"] for page in self._store.list(RELEASES) for each in page}

    def read(self, name: str) -> tuple[bytes, Any] | None:
        try:
            found = self._store.get(name)
        except FileNotFoundError:
            return None
        version = {"e_tag": found.meta["e_tag"]}
        return bytes(found.bytes()), version

    def put(self, name: str, path: Path) -> None:
        from obstore.exceptions import AlreadyExistsError

        for wait_seconds in _CONFLICT_WAITS_SECONDS:
            try:
                self._store.put(name, path, attributes=_attributes(name))
                return
            except AlreadyExistsError:  # the library's name for a 409, which some servers give to any write
                time.sleep(wait_seconds)
        self._store.put(name, path, attributes=_attributes(name))

    def swap(self, name: str, content: bytes, version: Any) -> None:
        """Write the file on that condition. After any error, what the file now holds says what happened.

        The library repeats a write whose reply was lost, and the repeat then fails on the first one's result.
        """
        from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError

        for wait_seconds in (*_CONFLICT_WAITS_SECONDS, None):
            try:
                self._store.put(name, content, attributes=_attributes(name), mode=version or "create")
                return
            except (BaseError, FileNotFoundError) as error:
                try:
                    found, now = self.read(name) or (None, None)
                except BaseError:
                    raise DatumgridError(
                        f"The releases were sent, but it is not known whether {name} was written. Push again. "
                        f"{reason_of(error)}"
                    ) from None
                if found == content:
                    return
                if now != version:
                    raise _changed(name) from None
                if wait_seconds is None or not isinstance(error, AlreadyExistsError | PreconditionError):
                    raise
                time.sleep(wait_seconds)  # a 409: another write was under way, and did not land


def has_credentials() -> bool:
    return any(map(os.environ.get, _CREDENTIALS)) or os.environ.get("AWS_EC2_METADATA_DISABLED") == "false"


def bucket_store(url: str, is_public: bool = False) -> "S3Store":
    """Return a bucket, or a folder in one. Requests to a public one are not signed."""
    from obstore.store import S3Store

    endpoint = _checked_endpoint(url)
    if not (is_public or has_credentials()):
        raise InputError(
            f"{url}: there are no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or, to use an EC2 "
            "machine's own role, AWS_EC2_METADATA_DISABLED=false."
        )
    parts = urlsplit(url)
    client: Any = {"allow_http": endpoint.startswith("http://"), "timeout": timedelta(minutes=10)}
    own: Any = {"endpoint": endpoint} if endpoint else {}
    if is_public:
        own["skip_signature"] = True
    prefix = unquote(parts.path).strip("/") or None
    with routed(endpoint or "https://s3.amazonaws.com"):
        return S3Store(parts.netloc, prefix=prefix, client_options=client, retry_config=_RETRIES, **own)


def _checked_endpoint(url: str) -> str:
    """Return the bucket's server, if one is named. What the library would crash on is refused here."""
    parts = urlsplit(url)
    folders = unquote(parts.path).strip("/").split("/")
    if not re.fullmatch(r"[\w.-]+", parts.netloc, re.ASCII):
        raise InputError(f"{url}: a bucket's name has only letters, digits, dots and hyphens. Correct it.")
    if folders != [""] and any(each in ("", ".", "..") or not each.isprintable() for each in folders):
        raise InputError(
            f"{url}: a folder's name is empty, as in a//b, or is a dot or a control character. Correct it."
        )
    for name in (*_IN_REQUESTS, *_ENDPOINTS):
        if re.search(r"[^!-~]", os.environ.get(name, "")):
            raise InputError(
                f"{name} holds a space, a carriage return or a letter outside ASCII. Set it again; a file saved on "
                "Windows ends each line with a carriage return."
            )
    if os.environ.get("AWS_CONDITIONAL_PUT", "etag").strip() != "etag":
        raise InputError(f"AWS_CONDITIONAL_PUT is set, and only a conditional write keeps {LATEST} safe. Unset it.")
    name = next(filter(os.environ.get, _ENDPOINTS), "")
    if name and not _ENDPOINT.fullmatch(os.environ[name]):
        raise InputError(f"{name} is not a server's address. Write it like https://s3.example.org:9000, with no keys.")
    return os.environ.get(name, "")


def _attributes(name: str) -> dict[str, str]:
    """Return the attributes to store a file with.

    Users' own files are never served as pages, whatever they are called.
    """
    kind = _CONTENT_TYPES.get(Path(name).suffix.lower(), "application/octet-stream")
    return {
        "Content-Type": _TEXT if "/inputs/" in name and "html" in kind else kind,
        "Cache-Control": "public, max-age=31536000, immutable" if name.startswith(f"{RELEASES}/") else "no-cache",
    }
