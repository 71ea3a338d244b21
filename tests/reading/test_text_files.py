import gzip

import pytest

from tests.reading.samples import CUMULATIVES, INCREMENTS, as_csv, assert_is_the_sample, long, wide

PLAIN = as_csv(wide())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t|")
def test_encodings_and_separators(read, encoding, separator):
    rows = [["triangle", "origin", "development", "paid"], *[["Dégâts €", *row] for row in long()]]
    triangles = read(as_csv(rows, separator).encode(encoding))
    assert_is_the_sample(triangles)
    assert triangles.labels == ("Dégâts €",)


def test_another_code_page_is_said_and_can_be_given(read, caplog):
    rows = [["triangle", "origin", "development", "paid"], *[["Страхование жизни", *row] for row in long()]]
    assert_is_the_sample(read(as_csv(rows).encode("cp1251")))
    assert "--encoding" in caplog.text
    assert read(as_csv(rows).encode("cp1251"), encoding="cp1251").labels == ("Страхование жизни",)


def test_a_stray_byte_does_not_split_a_triangle(read):
    text = as_csv([["triangle", "origin", "development", "paid"], *[["Dégâts", *row] for row in long()]])
    assert_is_the_sample(read(text.encode().replace("é".encode(), b"\xe9", 1)))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.partition("\n")[2],
        as_csv(wide(origins=[f"{year:,}" for year in range(2019, 2024)])),
        PLAIN.replace("\n", "\n\n  \n"),
        PLAIN.replace("\n", ",\n") + ",,,,,,\n",
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "   "),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Motor; paid, net\nExported,2024-01-15\nYears,2019,2023\n\n" + PLAIN + "Source: ledger 7\n",
        "Accident year,Development year\n" + PLAIN.removeprefix("origin"),
        PLAIN.replace("\n", "\n,£000,£000,£000,£000,£000\n", 1),
        PLAIN + "Grand Total,23350,30524,24205,17330,8710\nLDF,1.7,1.1,1.0,1.0,\n",
        PLAIN + ",23350,30524,24205,17330,8710\n",
        PLAIN.replace("\n", "\nPrior,0,50,80,90,95\n", 1),
        as_csv([[*row, "Total" if at == 0 else 9999] for at, row in enumerate(wide())]),
        as_csv([["", "", *row] for row in wide()]),
        as_csv([row[::-1] for row in wide()]),
        as_csv([row[: 7 - at] for at, row in enumerate(wide())]),
    ],
)
def test_as_people_save_it(read, text):
    assert_is_the_sample(read(text))


def styled(group, mark, template="{}", negative="-{}"):
    def spell(amount):
        digits = f"{abs(amount) * 1000.5:,.2f}".translate({ord(","): group, ord("."): mark})
        return negative.format(template.format(digits)) if amount < 0 else template.format(digits)

    return spell


@pytest.mark.parametrize(
    "spell",
    [
        styled(",", ".", "${}", "({})"),
        styled(",", ".", "£ {}", "−{}"),
        styled(".", ",", "{} €", "{}-"),
        styled(".", ",", "R$ {}"),
        styled("\u202f", ",", "{}\u00a0kr"),
        styled(" ", ".", "{} EUR"),
        styled("’", ".", "CHF {}"),
        styled("", ","),
        lambda amount: f"{amount * 1000.5:.9e}",
    ],
)
@pytest.mark.parametrize("separator", ",;")
def test_number_styles(read, spell, separator):
    assert_is_the_sample(read(as_csv(wide(INCREMENTS, spell=spell), separator)), scale=1000.5)


def test_indian_groups(read):
    assert read('origin,1\n2019,"₹12,34,567"\n2020,"1,00,000.50"\n').latest.tolist() == [[1_234_567, 100_000.5]]


def dotted(amount):
    return f"{amount:,}".replace(",", ".")


def test_three_digits_after_a_mark_are_refused_until_settled(read, refusal):
    text = as_csv(wide(CUMULATIVES, spell=dotted), ";")
    assert "row 2, column \"1\": '4.120' could have thousands or three decimals. Pass --decimal" in refusal(text)
    assert_is_the_sample(read(text, decimal=","))
    assert_is_the_sample(read(text, decimal="."), scale=0.001)


def test_small_whole_amounts_or_a_currency_sign_show_thousands(read, refusal):
    assert_is_the_sample(read(as_csv(wide(INCREMENTS, spell=dotted), ";")))
    assert_is_the_sample(read(as_csv(wide(spell=lambda amount: f"{dotted(amount)} €"), ";")))
    assert "--decimal" in refusal(wide(INCREMENTS, spell=dotted))


def test_a_comma_separated_file_has_decimal_points(read):
    assert_is_the_sample(read(wide(spell=dotted)), scale=0.001)
    assert_is_the_sample(read(wide(spell="{:,}".format)))


@pytest.mark.parametrize("future", ["NA", "n/a", "NaN", "#N/A", "null", "XXX", "-", "0", "0.00", "$ -"])
@pytest.mark.parametrize("rows", [CUMULATIVES, INCREMENTS])
def test_ways_to_leave_the_future_empty(read, rows, future):
    assert_is_the_sample(read(wide(rows, future=future)))


@pytest.mark.parametrize("cell", ["12%", "1,23,4", "4 12", "#DIV/0!", "about 9", "7490²", "--5", "(5", "1.2.3", "5k"])
def test_text_in_a_cell(refusal, cell):
    rows = wide()
    rows[2][2] = cell
    assert f'book.csv, row 3, column "2": {cell!r} is not a number' in refusal(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "book.csv is empty"),
        ("\ufeff \n,,\n", "book.csv is empty"),
        ("origin,1,2,3\n", "no rows of data"),
        ("origin,1,2\n2019,,\n", "holds no paid amount"),
        (bytes(range(256)) * 4, "binary file"),
        (gzip.compress(PLAIN.encode(), mtime=0), "binary file"),
        (b"PK\x03\x04 and no more", "not a workbook"),
        (b"PAR1 and no more", "damaged Parquet"),
        (as_csv(long()), "--column origin=NAME"),
        (PLAIN.replace("7490", "inf"), "row 3, column \"2\": 'inf' is infinite"),
        (PLAIN.replace("7490", "1e999"), "row 3, column \"2\": '1e999' is infinite"),
        (PLAIN.replace("7490", '"7490'), "row 3: a quotation mark is not closed"),
        (PLAIN.replace("8710", "8,710"), "row 2, column number 7: '710' has no heading"),
        (PLAIN.replace("7490", '"7490,5"').replace("6995", "6995.5"), "does not fit the decimal point"),
        (PLAIN.replace("2021", "2O21"), "row 4, column origin: '2O21' is not an origin"),
        (PLAIN.replace("2021", ""), "row 4, column origin: the cell is empty"),
        (PLAIN.replace(",3,", ",three,"), "the heading 'three' is not a development"),
        (PLAIN.replace(",5\n", ",S\n"), "the heading 'S' is not a development"),
        (PLAIN.replace(",1,", ",l,"), "the heading 'l' is not a development"),
        (PLAIN.replace(",3,", ",2,"), "row 1: two columns are headed 2"),
    ],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)
