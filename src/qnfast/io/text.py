"""Text as people's programs save it."""

import codecs
import contextlib
import io
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import ModelError, warn

FilePath = str | os.PathLike[str]

LONGEST_LINE = 2**22
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_CHARACTER_SETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)),
    "mac-roman",
    "cp850",
)


def read_bytes(path: FilePath, limit: int) -> bytes:
    with open(path, "rb") as file:
        # A pipe has no size, so what is read is measured too.
        if os.fstat(file.fileno()).st_size <= limit and len(data := file.read(limit + 1)) <= limit:
            return data
    raise ModelError(f"the file is over the limit of {limit // 2**20} MB")


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    return None if max(even, odd) * 8 <= len(start[:400]) else "utf-16-be" if even > odd else "utf-16-le"


def is_utf8(start: bytes) -> bool:
    """Text in a code page is almost never valid UTF-8."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return False
    return True


def choose_encoding(start: bytes, given: str | None, expected_words: Sequence[str] = ()) -> str:
    """The encoding of a file that begins so. Bytes do not tell code pages apart, but a word known to occur can."""
    if start.startswith(_ARCHIVES):
        raise ModelError("this is a workbook or an archive, not text: save it as .xlsx, CSV, TOML or JSON")
    if given is not None:
        _check_encoding(given)
    if encoding := _marked_encoding(start) or given:
        return encoding
    if is_utf8(start):
        return "utf-8"
    # Alone between ASCII letters, since the bytes of one sign occur by chance inside other scripts.
    words = [rf"(?<![^\0-~]){re.escape(word.casefold())}(?![^\0-~])" for word in expected_words if not word.isascii()]
    texts = ((page, start.decode(page, "replace").casefold() if words else "") for page in _CODE_PAGES)
    found = {page: sum(bool(re.search(word, text)) for word in words) for page, text in texts}
    best = max(found, key=found.__getitem__)
    if not found[best]:
        warn("the file is not UTF-8, so its names are read as Windows-1252; if they look wrong, give its encoding")
    return best


def _check_encoding(name: Any) -> None:
    try:
        b"a".decode(name, "ignore")
        if codecs.lookup(name).name not in _NOT_CHARACTER_SETS:
            return
    except (LookupError, ValueError, TypeError):
        pass
    raise ModelError(f"unknown encoding {name!r}; give one of text files, such as utf-8 or cp1252")


def read_lines(file: io.BufferedReader, given: str | None, expected_words: Sequence[str]) -> Iterator[str]:
    """The lines of a file of any length. While they are ASCII, the choice of a code page waits."""
    start = file.peek(2**16)
    waits = given is None and start.isascii() and not _marked_encoding(start) and not start.startswith(_ARCHIVES)
    text = io.TextIOWrapper(file, "latin-1" if waits else choose_encoding(start, given, expected_words))
    late_encoding = None
    try:
        while line := text.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise ModelError(f"a line is over the limit of {LONGEST_LINE:,} characters")
            if waits and not line.isascii():
                data = line.encode("latin-1")
                late_encoding = late_encoding or choose_encoding(b" " + data + b"\n", None, expected_words)
                line = data.decode(late_encoding)
            yield line.lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        raise ModelError(f"the file is not valid text ({error}); save it as UTF-8, or give its encoding") from None
    finally:
        with contextlib.suppress(ValueError):  # its owner may have closed the file already
            text.detach()


def decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        raise ModelError(
            f"the file is not valid {encoding} ({error}); save it as UTF-8, or give its encoding"
        ) from None
