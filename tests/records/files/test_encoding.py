"""Bytes become the text that was saved."""

import io

import pytest
from hypothesis import given, strategies as st

from pisjax.records.files.encoding import as_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
NAMES = st.text(st.characters(codec="utf-8", min_codepoint=32, exclude_characters="\ufeff\ufffe"))


def decoded(content, encoding=None):
    return as_text(io.BytesIO(content), encoding).read()


@pytest.mark.parametrize("encoding", UNICODE)
@given(name=NAMES)
def test_unicode_is_never_misread(encoding, name):
    text = f"site,units\n{name},3\n"
    assert decoded(text.encode(encoding)) == text


@given(st.text("abé€§±¶–ßÖ\u00a0 1"))
def test_western_windows_text(name):
    text = f"site;units\nKöln {name};3\n"
    assert decoded(text.encode("cp1252")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("shift", range(3))
def test_a_long_file_whose_accents_come_late(encoding, shift):
    text = "x" * shift + "2025-01-01,3\n" * 20_000 + "€€€€€€,4\n" * 10_000
    assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize("name", ["§§±¶€", "\0\0\0\0", "encoding: cp1252 é"])
@pytest.mark.parametrize("padding", ["", " ", "\0" * 9])
def test_short_utf_8_that_is_unlike_prose(name, padding):
    text = f"d,n\n{name},3\n{padding}"
    assert decoded(text.encode()) == text


def test_a_mark_overrides_the_named_encoding_and_utf_16_needs_none():
    text = "site,units\nZoë,3\n"
    assert decoded(text.encode("utf-8-sig"), "cp1252") == text
    assert decoded(text.encode("utf-16-be"), "utf-16") == text
    assert decoded(text.encode(), "cp1252") == text.replace("ë", "Ã«")
