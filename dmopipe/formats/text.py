"""Text as people and spreadsheets save it."""

import codecs
import re
from collections.abc import Iterator

from dmopipe.errors import DmopipeError
from dmopipe.storage.files import File

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile("\r\r\n|\r\n?")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode(data: bytes, name: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with lines that end in "\\n".

    A code page cannot be told from its bytes, so all are read as Western. That keeps every digit, separator
    and English name, and gives one character for each byte, which keeps fixed columns in place.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DmopipeError(
                f"{name} is {encoding.upper()} text but damaged at byte {error.start}; save it again"
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")  # padding, and DOS's end-of-file mark
    if _CONTROL.search(text):
        raise DmopipeError(f"{name} is not a text file; save it as plain text (from a spreadsheet, as CSV)")
    return _LINE_END.sub("\n", text).replace("\ufeff", "")


def decode_blocks(file: File, size: int) -> Iterator[str]:
    """The text of a long file, in blocks of whole lines and about `size` bytes.

    UTF-16 and UTF-32, which only an editor writes, come as one block.
    """
    start, data = 0, file.read(0, size)
    if _encoding(data) != "utf-8":
        yield decode(file.read(), str(file))
        return
    while data:
        end = (data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1 or size) if len(data) == size else len(data)
        yield decode(data[:end], str(file))
        start += end
        data = file.read(start, start + size)


def _encoding(data: bytes) -> str:
    """UTF-16 without a mark shows itself by the zero half of each ASCII character."""
    if marked := next((found for mark, found in _MARKS if data.startswith(mark)), None):
        return marked
    head = data[:4096].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 8:
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"
