import pytest

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import MAX_FILE_BYTES, read_text

TEXT = 'format = 1\n[units."Süd"]\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        *("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"),
        *("utf-32", "utf-32-le", "utf-32-be"),
    ],
)
def test_encodings_and_line_ends(write, encoding, line_end):
    assert read_text(write(TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_an_unknown_code_page_matters_only_outside_comments(write):
    assert read_text(write("# Нагрузка\nformat = 1".encode("cp1251"))).endswith("\nformat = 1")
    path = write('format = 1\nname = "Нагрузка"'.encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2 .*demand\.encoding"):
        read_text(path)
    assert read_text(path, "cp1251").endswith('"Нагрузка"')


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", None, "binary"),
        (b"\xff\xfea\x00b", None, "not valid 'utf-16'"),
        (b"a", "no-such-page", "unknown encoding"),
        (b"\xe9", "utf-8", "correct demand.encoding"),
    ],
)
def test_undecodable_files(write, content, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read_text(write(content), encoding)


def test_missing_files_and_directories(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path)


def test_a_file_over_the_limit(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_text(path)
