from pathlib import Path

import pytest

from tlmp_gym.errors import InputError
from tlmp_gym.readers.load_series.load import read_load
from tlmp_gym.readers.load_series.settings import LoadSettings


@pytest.fixture
def write(tmp_path):
    """Save bytes, text or a list of lines."""

    def save(content, name="table.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save sheets, each a list of rows, as xlsx."""

    def save(**sheets):
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture
def read(write):
    def run(content, **settings):
        path = content if isinstance(content, Path) else write(content)
        return read_load(path, LoadSettings(**settings))

    return run


@pytest.fixture
def refusal(read, tmp_path):
    """The message that refuses a load file, checked to be one line that names the file."""

    def run(content, **settings):
        with pytest.raises(InputError) as caught:
            read(content, **settings)
        message = str(caught.value)
        assert "\n" not in message
        assert message.startswith(str(tmp_path))
        return message

    return run
