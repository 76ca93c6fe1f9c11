"""Reading a large JSON object piece by piece, and writing it again with every digit of its numbers."""

import json
import re
from collections.abc import Iterator
from json.encoder import encode_basestring
from typing import Any, TextIO

from datumgrid.io.layers import limits

_SPACE, _LONE_SURROGATE = re.compile(r"[\s\ufeff]*"), re.compile(r"[\ud800-\udfff]")
_BLOCK_CHARACTERS = 1 << 20


class TooLargeError(Exception):
    """One value is larger than may be held in memory."""


class Number(str):
    """A JSON number, kept as its text."""

    __slots__ = ()


class Members(dict[str, Any]):
    """An object in which a name stands twice. It reads as the last value, and is written with both."""

    pairs: list[tuple[str, Any]]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(plain := dict(pairs)) == len(pairs):
        return plain
    members = Members(plain)
    members.pairs = pairs
    return members


_DECODER = json.JSONDecoder(
    strict=False, parse_float=Number, parse_int=Number, parse_constant=Number, object_pairs_hook=_object
)


def dumps(value: Any) -> str:
    """Return the value as JSON on one line."""
    kind = type(value)
    if kind is Number:
        return value  # type: ignore[no-any-return]
    if kind is list:
        return f"[{', '.join([each if type(each) is Number else dumps(each) for each in value])}]"
    if kind is str:
        text = encode_basestring(value)
        return text if text.isascii() else _LONE_SURROGATE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
    if isinstance(value, dict):
        pairs = value.pairs if isinstance(value, Members) else value.items()
        return f"{{{', '.join([f'{dumps(name)}: {dumps(each)}' for name, each in pairs])}}}"
    return json.dumps(value)


class Scanner:
    """Reads the members of the outermost object, and its features one by one."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._text = ""
        self._at = 0

    def members(self) -> Iterator[tuple[str, Any]]:
        """Yield each member's name and value. The value of "features" is an iterator."""
        for _ in self._items("{", "}"):
            name = self._value()
            self._expect(":")
            if name == "features":
                yield name, (features := (self._value() for _ in self._items("[", "]")))
                for _ in features:  # those that the caller had no use for
                    pass
            else:
                yield name, self._value()
        if self._next():
            raise ValueError("more follows its end")

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        is_first = True
        while self._next() != closing:
            if not is_first:
                self._expect(",")
            is_first = False
            yield
        self._at += 1

    def _expect(self, character: str) -> None:
        if (found := self._next()) != character:
            raise ValueError(f"it has {found!r} where {character!r} belongs" if found else "it is cut short")
        self._at += 1

    def _next(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        self._next()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                is_at_end = error.msg.startswith("Unterminated") or error.pos > len(self._text) - 20
                if not (is_at_end and self._read_more()):
                    raise
            else:
                if end < len(self._text) - 2 or not self._read_more():  # a number may go on in the next block
                    self._at = end
                    return value

    def _read_more(self) -> bool:
        if len(self._text) - self._at > limits.MAX_FEATURE_BYTES:
            raise TooLargeError
        if block := self._file.read(max(_BLOCK_CHARACTERS, len(self._text) - self._at)):
            self._text = self._text[self._at :] + block
            self._at = 0
        return bool(block)
