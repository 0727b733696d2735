import codecs

import pytest

from dmopipe import DmopipeError
from dmopipe.formats.text import decode

TEXT = "Région nord – 25 µs\ntime,vrms\n1,2500\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "a.csv") == TEXT


def test_big_endian_mark_and_dos_end_mark():
    assert decode(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"), "a.csv") == TEXT
    assert decode(TEXT.encode() + b"\x1a", "a.csv") == TEXT


def test_another_code_page_keeps_its_columns():
    text = decode("Профиль Ѓ 12.5\n".encode("cp1251"), "a.csv")
    assert text[9:] == " 12.5\n"


@pytest.mark.parametrize(
    "data", [b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)), TEXT.encode("utf-16")[:-1]]
)
def test_what_is_not_text_is_refused_by_name(data):
    with pytest.raises(DmopipeError, match=r"a\.xlsx"):
        decode(data, "a.xlsx")
