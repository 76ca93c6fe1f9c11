"""Keys and signatures in minisign's formats. The manifest is signed, and its checksums vouch for the other files."""

import base64
import hashlib
import os
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from datumgrid.errors import CheckError, InputError
from datumgrid.files import read_bytes, replacing
from datumgrid.release.layout import MANIFEST, RELEASES, SIGNATURE, TRUSTED_KEY
from datumgrid.release.reading import Release

COMMENT, _TRUSTED = b"untrusted comment: ", b"trusted comment: "
_PLAIN, _HASHED = b"Ed", b"ED"  # whether the file itself is signed, or its BLAKE2b hash
_NO_PASSWORD = _PLAIN + b"\0\0B2" + bytes(48)  # the algorithms, then a salt and two limits that go unused
_PUBLIC_BYTES, _SECRET_BYTES, _SIGNATURE_BYTES = 42, 158, 74


@dataclass(frozen=True)
class PublicKey:
    """A minisign public key."""

    id: bytes
    point: bytes

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = _key_in(path)
        if len(raw) != _PUBLIC_BYTES or not raw.startswith(_PLAIN):
            fault = "a secret key, which must stay with its owner" if len(raw) == _SECRET_BYTES else "not a public key"
            raise InputError(f"{path} is {fault}. Give the .pub file of `datumgrid keygen` or of minisign.")
        return cls(raw[2:10], raw[10:])

    @classmethod
    def remembered_in(cls, folder: Path) -> Self | None:
        """Return the key that an output folder remembers, given that folder or a release in it."""
        folder = folder.resolve()
        path = (folder.parent.parent if folder.parent.name == RELEASES else folder) / TRUSTED_KEY
        return cls.read(path) if path.exists() else None

    def __str__(self) -> str:
        return _name(self.id)

    def write(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_bytes(_lines(f"minisign public key {self}", _PLAIN + self.id + self.point))

    def fault(self, manifest: bytes, signature: bytes | None) -> str:
        """Return why the signature does not vouch for this manifest, or an empty string."""
        if signature is None:
            return "is not signed"
        try:
            _, first, trusted, second = signature.splitlines()[:4]
            raw = base64.b64decode(first)
            key = Ed25519PublicKey.from_public_bytes(self.point)
            if len(raw) != _SIGNATURE_BYTES or raw[:2] not in (_PLAIN, _HASHED) or not trusted.startswith(_TRUSTED):
                raise ValueError
            if raw[2:10] != self.id:
                return f"is signed by another key, {_name(raw[2:10])}"
            key.verify(raw[10:], _hash(manifest) if raw.startswith(_HASHED) else manifest)
            key.verify(base64.b64decode(second), raw[10:] + trusted.removeprefix(_TRUSTED))
        except (ValueError, InvalidSignature):
            return "has a signature that does not match it"
        return ""

    def fault_in(self, release: Release) -> str:
        """Return why a release's signature does not vouch for it, or an empty string."""
        path = release.folder / SIGNATURE
        return self.fault((release.folder / MANIFEST).read_bytes(), path.read_bytes() if path.is_file() else None)

    def refusal(self, label: object, fault: str) -> CheckError:
        """Return the error for a release that this key does not vouch for."""
        return CheckError(f"{label} {fault}, and the key {self} must vouch for it. Do not use it: ask its publisher.")


@dataclass(frozen=True)
class SecretKey:
    """A minisign secret key without a password."""

    public: PublicKey
    _seed: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls._of(secrets.token_bytes(8), secrets.token_bytes(32))

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = _key_in(path)
        if len(raw) == _SECRET_BYTES and raw.startswith(_PLAIN + b"Sc"):
            raise InputError(f"{path} has a password, which a schedule cannot give. Remove it with: minisign -C -W")
        if len(raw) != _SECRET_BYTES or (key := cls._of(raw[54:62], raw[62:94])).public.point != raw[94:126]:
            raise InputError(f"{path} is not a secret key, or is damaged. Give the .key file of `datumgrid keygen`.")
        return key

    @classmethod
    def _of(cls, id_: bytes, seed: bytes) -> Self:
        return cls(PublicKey(id_, Ed25519PrivateKey.from_private_bytes(seed).public_key().public_bytes_raw()), seed)

    def write(self, path: Path) -> None:
        """Write the key, readable by its owner alone from its first byte, and never over another file."""
        body = self.public.id + self._seed + self.public.point
        checksum = hashlib.blake2b(_PLAIN + body, digest_size=32).digest()
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(_lines("minisign secret key, with no password", _NO_PASSWORD + body + checksum))
            file.flush()
            os.fsync(file.fileno())

    def sign(self, manifest: bytes, release_id: str) -> bytes:
        """Return the minisign signature of a manifest."""
        key = Ed25519PrivateKey.from_private_bytes(self._seed)
        comment = f"datumgrid release {release_id}".encode()
        signature = key.sign(_hash(manifest))
        head = _lines(f"signature from the key {self.public}", _HASHED + self.public.id + signature)
        return head + _TRUSTED + comment + b"\n" + base64.b64encode(key.sign(signature + comment)) + b"\n"


def _key_in(path: Path) -> bytes:
    """Return the bytes of the key in a file. No error quotes the file, which may hold a secret."""
    try:
        return base64.b64decode(read_bytes(path).strip().splitlines()[-1].strip(), validate=True)
    except (ValueError, IndexError):
        return b""


def _lines(comment: str, raw: bytes) -> bytes:
    return COMMENT + comment.encode() + b"\n" + base64.b64encode(raw) + b"\n"


def _hash(data: bytes) -> bytes:
    return hashlib.blake2b(data).digest()


def _name(id_: bytes) -> str:
    return id_[::-1].hex().upper()
