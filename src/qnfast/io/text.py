"""Text as people's programs save it, and files that appear whole or not at all."""

import codecs
import contextlib
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from ..errors import ModelError

FilePath = str | os.PathLike[str]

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
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("this is a workbook or an archive, not text: save it as CSV, TOML or JSON")
    if given is not None:
        try:
            b"a".decode(given, "ignore")
        except LookupError:
            raise ModelError(f"unknown encoding {given!r}") from None
    if encoding := _marked_encoding(start) or given:
        return encoding
    if is_utf8(start):
        return "utf-8"
    words = [word.casefold() for word in expected_words if not word.isascii()]
    texts = ((page, start.decode(page, "replace").casefold() if words else "") for page in _CODE_PAGES)
    found = {page: sum(word in text for word in words) for page, text in texts}
    best = max(found, key=found.__getitem__)
    if not expected_words:
        warnings.warn(
            "the file is not UTF-8, so its names are read as Windows-1252; if they look wrong, give its encoding",
            stacklevel=2,
        )
    return best


def decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        raise ModelError(
            f"the file is not valid {encoding} ({error}); save it as UTF-8, or give its encoding"
        ) from None


@contextlib.contextmanager
def whole_file(path: FilePath, mode: str = "w") -> Iterator[IO[Any]]:
    """Write beside the target, and put the result in its place only when complete."""
    options: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe must not be replaced
        with open(path, mode, **options) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, mode.replace("w", "x"), **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
