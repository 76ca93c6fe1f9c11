"""A feed in an S3-compatible bucket."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from datumgrid.files import check_bytes
from datumgrid.installs import needed_by
from datumgrid.project.feeds.address import Address
from datumgrid.project.feeds.remote import AbsentError, Download, FeedError
from datumgrid.release.destinations import bucket_store, has_credentials, reason_of


class BucketFolder:
    """A `Remote` in a bucket. With no credentials, it is read as a public one."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._listed_tags: dict[str, str | None] = {}
        with needed_by(address.label()):
            self._store = bucket_store(f"s3://{address.host}", is_public=not has_credentials())

    def names_in(self, folder: str) -> list[str]:
        with self._explained(folder):
            listing = self._store.list_with_delimiter(self._key(folder) or None)
        self._listed_tags |= {file["path"]: file["e_tag"] for file in listing["objects"]}
        files = [posixpath.basename(file["path"]) for file in listing["objects"]]
        return sorted([*files, *(f"{posixpath.basename(path)}/" for path in listing["common_prefixes"])])

    def download(self, name: str, version: dict[str, str]) -> Download | None:
        key = self._key(name)
        with self._explained(name):
            if version and version["e_tag"] == (self._listed_tags.get(key) or self._store.head(key)["e_tag"]):
                return None
            found = self._store.get(key)
            facts = found.meta
            check_bytes(self._address.label(name), facts["size"])
            version = {"e_tag": facts["e_tag"]} if facts["e_tag"] else {}
            return Download(bytes(found.bytes()), version, facts["last_modified"].timestamp())

    def _key(self, name: str) -> str:
        return posixpath.normpath(unquote(self._address.folder) + name).strip("/")

    @contextmanager
    def _explained(self, name: str) -> Iterator[None]:
        from obstore.exceptions import BaseError

        label = self._address.label(name)
        try:
            yield
        except FileNotFoundError:
            raise AbsentError(f"{label}: the bucket has no such file. Check the address.") from None
        except BaseError as error:
            advice = (
                "" if has_credentials() else " Unless it is public, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
            raise FeedError(f"{label}: it could not be read. {reason_of(error)}{advice}") from None
