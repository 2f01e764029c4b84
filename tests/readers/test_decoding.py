"""Text gives the same characters in every encoding, however short or long it is."""

import codecs

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ceilonet.text.decoding import decode, read_text

WESTERN = ["a", "1,5", "é", "m²", "°C", "ÄÖÜ", "€", "Zürich", "\n", "# coding: latin_1\n"]
OTHER = ["\N{MINUS SIGN}", "m⁻¹", "Łódź", "北京", "😀"]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]


@given(st.lists(st.sampled_from(WESTERN + OTHER), max_size=5).map(" ".join))
# The language statistics of charset-normalizer misread this text.
@example("\theight\tclass\n2024-06-15 13:00\t5\t\N{MINUS SIGN}\n")
def test_short_unicode_text(text):
    for encoding in UNICODE:
        assert decode(f"time{text}".encode(encoding)) == (f"time{text}", False), encoding


@given(st.lists(st.sampled_from(WESTERN), min_size=1, max_size=5).map(" ".join))
@example("a='m²'")
def test_short_western_text(text):
    assert decode(text.encode("cp1252")) == (text, not text.isascii())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
def test_only_accent_is_at_the_end_of_a_long_file(encoding):
    text = "0123456789" * 1_000_001 + "é€"  # charset-normalizer changes its method at 10 MB.
    assert decode(text.encode(encoding))[0][-3:] == "9é€"


def test_marks_and_line_ends_are_removed_and_any_byte_is_read():
    assert decode(codecs.BOM_UTF16_BE + "a\r\nb\rc\x1a".encode("utf-16-be"))[0] == "a\nb\nc"
    assert decode(b"Z\xfcrich \x81")[0].startswith("Zürich ")
    assert decode(b"") == ("", False)


def test_stray_byte_does_not_change_the_rest_of_a_file_known_to_be_unicode(tmp_path):
    (path := tmp_path / "a.env").write_bytes(b"# \xfc\r\n" + "PGPASSWORD=é".encode())
    assert read_text(path, "replace") == "# \ufffd\nPGPASSWORD=é"
