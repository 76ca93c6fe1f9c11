"""From a text file's bytes to UTF-8, without guessing where a guess could be wrong."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, pairwise

from datumgrid.errors import InputError, ReadAgain
from datumgrid.findings import Finding, Kind
from datumgrid.io.points.evidence import Evidence, Sign
from datumgrid.io.points.limits import count_lines

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A program in C may end its text with one zero, or fill a field of fixed width with a few.
_PADDING = re.compile(rb"\0{512}|\0{32}\Z|[0-9.]\0\0+\Z")
_SAMPLE_BYTES = 1 << 16
_WORD_WITH_HIGH_BYTE = re.compile(rb"[A-Za-z]{0,2}[\x80-\xff][A-Za-z\x80-\xff]*")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Thai spelling: a vowel or tone mark needs a consonant to sit on, and a leading vowel needs one after it.
_THAI_WORD = re.compile(r"(?:[A-Za-z]+|[เ-ไ]?[ก-ฮ][ัิ-ฺ]?[็-๎]?[ะาำๅ]{0,2}|[ฯๆ๐-๙‘’“”–—…\xa0])+")
_RARE_THAI = re.compile("[ฃฅฆฌฎฏฐฑฒณธฝฤฦฬฮๅฺํ๎]")
_WESTERN_WORD = re.compile(r"[A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ°º´ªµ±²³‘’“”–—…€\xa0]+")
_ACCENTED_RUN = re.compile(r"[À-ÿ]{3}|[À-ÿ][°º´ªµ±²³]|[°º´ªµ±²³][À-ÿ°º´ªµ±²³]|^[À-ÿ]{2}$")
_LATIN_BESIDE_LONE_THAI = re.compile(r"[A-Za-z][ก-๙]{1,2}(?![ก-๙])|(?<![ก-๙])[ก-๙]{1,2}[A-Za-z]")
_DEGREE_SIGN = re.compile(rb"[0-9\[(] ?[\xb0\xba] ?(?:[0-9]{1,2}[.,' \x92\xb4]|[\])NSEW,;\t\r\n])")


def to_utf8(label: str, data: bytes, encoding: str | None, findings: list[Finding]) -> bytes:
    """Return text as UTF-8, from the encoding that is given, marked or detected."""
    return b"".join(in_utf8(label, iter([data]), encoding, findings, Evidence()))


def in_utf8(
    label: str, blocks: Iterator[bytes], encoding: str | None, findings: list[Finding], seen: Evidence
) -> Iterator[bytes]:
    """Yield blocks of text as UTF-8, from the encoding that is given, marked or detected."""
    first, lines = next(blocks), 0
    chosen = _marked_encoding(first) or encoding or _unmarked_utf16(first)
    if chosen is None:
        if b"\x00\x00\x00" in first[:64].rstrip(b"\0"):
            raise InputError(f"{label}: this is not a text file. Give a CSV, xlsx, Parquet, SINEX or Bernese file.")
        if chosen := seen.anywhere(Sign.CODE_PAGE, ""):
            findings.append(_read_as(label, chosen))
    try:
        name = re.sub(r"(?i)^windows-?874$", "cp874", chosen or "utf-8")
        b" ".decode(name, "ignore")  # which refuses the codecs that are not for text
        decoder = codecs.getincrementaldecoder(name)()
    except LookupError:
        raise InputError(f"{chosen!r} is not a known encoding. Try utf-8, utf-16, cp874 or cp1252.") from None
    for block, following in pairwise(chain([first], blocks, [b""])):
        try:
            is_plain = not chosen and block.isascii() and not decoder.getstate()[0]
            text = block if is_plain else decoder.decode(block, final=not following).encode("utf-8")
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            if chosen:
                reason = f"line {lines + _line_of(block, start)}: the text is not {chosen}"
                raise InputError(f"{label}, {reason}. Name its encoding with --encoding.") from None
            seen.anywhere(Sign.CODE_PAGE, _code_page(label, block, start, lines))
            if following or block is not first:
                raise ReadAgain("code page") from None
            yield from in_utf8(label, iter([first]), None, findings, seen)
            return
        lines += count_lines(text)
        yield text


def refuse_padding(label: str, text: bytes) -> None:
    """Refuse UTF-8 text with the zeros that an interrupted copy leaves in a file of full size."""
    if b"\0" in text and _PADDING.search(text):
        raise InputError(f"{label}: the file was cut short, and the rest is filled with zero bytes. Copy it again.")


def _read_as(label: str, encoding: str) -> Finding:
    return Finding(Kind.ENCODING, f"read as {encoding}. If names look wrong, name the encoding with --encoding.", label)


def encoding_of(label: str, data: bytes, findings: list[Finding]) -> str:
    """Detect the encoding of text that does not declare one."""
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError as error:
        chosen = _code_page(label, data, error.start)
        findings.append(_read_as(label, chosen))
        return chosen
    return "utf-8"


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(label: str, data: bytes, first_bad: int, lines_before: int = 0) -> str:
    """Return the Thai or the Western Windows code page, where the spelling fits one and not the other."""
    sample = data[max(0, first_bad - _SAMPLE_BYTES) : first_bad + _SAMPLE_BYTES]
    words = set(_WORD_WITH_HIGH_BYTE.findall(sample))
    thai = not _DEGREE_SIGN.search(sample) and _is_thai([word.decode("cp874", "replace") for word in words])
    western = all(_is_western(word.decode("cp1252", "replace")) for word in words)
    if thai != western and not (western and _UTF8_SEQUENCE.search(sample)):
        return "cp874" if thai else "cp1252"
    raise InputError(
        f"{label}, line {lines_before + _line_of(data, first_bad)}: the text is not UTF-8 and its encoding is in "
        "doubt. Name it with --encoding (cp874 for Thai Windows, cp1252 for Western Windows), or save it as UTF-8."
    )


def _is_thai(words: list[str]) -> bool:
    text = " ".join(words)
    letters = len(re.findall("[ก-๛]", text))
    # Chinese and Korean bytes can spell like Thai, but fall on its rare letters far too often.
    if letters >= 4 and len(_RARE_THAI.findall(text)) > 0.25 * letters:
        return False
    return not _THAI_WORD.sub("", text).strip() and not _LATIN_BESIDE_LONE_THAI.search(text)


def _is_western(word: str) -> bool:
    return bool(_WESTERN_WORD.fullmatch(word)) and not _ACCENTED_RUN.search(word)


def _line_of(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1
