"""Bytes to text, in whichever encoding a file was saved."""

import codecs
import logging
import re

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.sheet import simplify
from tickwatch.service.sources.files.vocabulary import KNOWN, MONTHS

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Windows and Excel write. With rarer ones allowed, a few words would match them by chance.
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "gbk", "big5"]
# Statistics cannot tell these apart, but a header in a known language can.
_LATIN_PAGES = ("cp1252", "cp1254", "mac-roman", "cp850", "cp857")
_SAMPLE_SIZE = 1 << 16
_WORDS_SIZE = 1 << 13


def decode(data: bytes, label: str, encoding: str | None) -> str:
    """The text of a file, with every line ending in a bare line feed."""
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, label)
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{label}, line {line}: this is not {encoding} text; name the right one with --encoding"
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise (
            _not_text(label)
            if line == 1
            else InputError(f"{label}, line {line}: it has a NUL byte")
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if re.match(rb"([^\0]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", data) else None


def _decode_unmarked(data: bytes, label: str) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
    lenient = data.decode(errors="replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", lenient)) > 4 * damaged:
        line = data.count(b"\n", 0, start) + 1
        raise InputError(f"{label}, line {line}: the file is UTF-8, but this line is not")
    encoding = _guess(data[start : start + _SAMPLE_SIZE])
    if encoding is None:
        raise _not_text(label)
    _log.warning("%s is not UTF-8. Reading it as %s; --encoding sets another.", label, encoding)
    return data.decode(encoding, errors="replace")


def _guess(sample: bytes) -> str | None:
    """The likeliest legacy code page, or `None` for bytes that are not text."""
    if b"\0" in sample:
        return None
    latin = max(_LATIN_PAGES, key=lambda page: _known_words(sample, page))
    if _known_words(sample, latin):
        return latin
    # Western text has its accents one or two at a time, too few for statistics.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    match = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"


def _known_words(sample: bytes, encoding: str) -> int:
    """How many accented names of columns and months appear under this encoding."""
    words = set(re.findall(r"[^\W\d]{3,}", sample[:_WORDS_SIZE].decode(encoding, "replace")))
    names = [simplify(word) for word in words if not word.isascii()]
    return sum(name in KNOWN or name in MONTHS for name in names)


def _not_text(label: str) -> InputError:
    return InputError(
        f"{label}: this is not a CSV, JSON, Parquet, Feather, Excel, zip or gzip file"
    )
