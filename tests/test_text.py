import codecs
import gzip
import io
from pathlib import Path

import pytest

from ioc.text import TextError, blocks, decode, printable, read_text

TEXT = "# 25 °C, ±1 µs – naïve\nkey: value\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(encoding, ending):
    assert decode(TEXT.replace("\n", ending).encode(encoding)) == TEXT


def test_a_windows_comment_added_to_a_marked_file_is_read():
    assert decode(codecs.BOM_UTF8 + TEXT.encode("cp1252")) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (gzip.compress(b"a", mtime=0), "gzip"),
        (b"one\ntwo\0three", "line 2 has a zero byte"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(TextError, match=cause):
        decode(data)


def test_an_endless_file_is_refused_at_the_limit():
    with pytest.raises(TextError, match="limit of 1 MiB"):
        read_text(Path("/dev/zero"), 2**20)


def test_a_folder_is_refused_with_the_cause(tmp_path):
    with pytest.raises(TextError, match="directory"):
        read_text(tmp_path, 100)


def test_one_line_in_a_code_page_does_not_garble_the_others():
    assert decode("a: 26 °C\n".encode() + "# µs\n".encode("cp1252")) == "a: 26 °C\n# µs\n"


def test_control_characters_are_shown_as_escapes_and_the_rest_is_kept():
    assert printable("25 °C\n\x1b[2J\u2028") == r"25 °C\n\x1b[2J\u2028"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_blocks_are_whole_lines_with_their_numbers(monkeypatch, encoding, ending):
    monkeypatch.setattr("ioc.text.BLOCK_BYTES", 50)
    lines = [f"{n} °C" for n in range(1, 200)]
    data = ending.join(lines).encode(encoding) + bytes(120)
    found = list(blocks(io.BytesIO(data)))
    assert len(found) > 10
    assert all(text.startswith(f"{line} ") for line, text in found)
    assert "".join(text for _, text in found) == "\n".join(lines)


def test_a_small_file_does_not_reserve_the_limit(tmp_path):
    (tmp_path / "a").write_text("a")
    assert read_text(tmp_path / "a", 2**60) == "a"
