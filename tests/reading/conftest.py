import openpyxl
import pytest

import slr_jax as slr
from tests.reading.samples import as_csv


@pytest.fixture
def saved(tmp_path):
    """Save rows, text or bytes, and give the path."""

    def save(content, name="book.csv"):
        text = as_csv(content) if isinstance(content, list) else content
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, **options: slr.read(saved(content), **options)


@pytest.fixture
def refusal(read):
    """The message with which the content is refused."""

    def message(content, **options):
        with pytest.raises(slr.InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return message


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, hidden=()):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row, cells in enumerate(rows, 4):
                for column, cell in enumerate(cells, 3):
                    sheet.cell(row, column, None if cell == "" else cell)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save
