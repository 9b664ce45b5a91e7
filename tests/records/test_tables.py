"""Files as people save them give the clean file's table, or a message that names the way out."""

import csv
import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import relmodels as rm
from relmodels.records import _tables

CLEAN = pd.DataFrame(
    {"machine": ["Presse été", "Line B", "Line B"], "hours": [1236.5, 80.25, 7.0], "n": [1, 2, 3]}
)


TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


COMMAS = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


ARABIC = str.maketrans("0123456789.", "".join(map(chr, range(0x660, 0x66A))) + "\u066b")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rm.read_table(path, **options)

    return read


FORMS = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs in UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "decimal commas": COMMAS,
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "declared separator": "sep=;\n" + COMMAS,
    "grouped": TEXT.replace("1236.5", '"1,236.5"'),
    "grouped by points": COMMAS.replace("1236", "1.236"),
    "grouped by spaces": COMMAS.replace("1236", "1\xa0236"),
    "Arabic-Indic digits": TEXT.translate(ARABIC),
    "titles": "Failure log\nExported: 2020\n\n" + TEXT,
    "padded titles": "Failure log, plant 2;;\n;;\n" + COMMAS,
    "empty rows": "\n" + TEXT.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "spaces": TEXT.replace("Line B", "Line\xa0B").replace(",", " , "),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(read, form):
    assert_frame_equal(read(FORMS[form]), CLEAN)


def test_code_pages(read):
    arabic, russian = "الآلة,الساعات\nمكبس,5\n", "станок,часы\nпресс,5\n"  # noqa: RUF001
    assert_frame_equal(read(arabic.encode("cp1256")), read(arabic))
    assert_frame_equal(read(russian.encode("cp1251"), encoding="cp1251"), read(russian))
    for unclear in (russian.encode("cp1251"), TEXT.encode() + "é,1,1".encode("cp1252")):
        with pytest.raises(rm.DataError, match="--encoding"):
            read(unclear)


def test_single_columns_codes_and_gaps(read):
    assert read("hours\n1,5\n22,25\n3\n").hours.tolist() == [1.5, 22.25, 3]
    assert read("Log\n\nhours\n1.125\n2\n").hours.tolist() == [1.125, 2]
    assert read("part,hours\n007,1\n07,2\n").part.tolist() == ["007", "07"]
    gaps = read("site,hours\nNA,1\nEU,n/a\nEU\n")
    assert (gaps.site[0], gaps.hours.isna().tolist()) == ("NA", [False, True, True])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,hours\nx,"1,234"\ny,56\n', "'1,234' .row 2.*--decimal"),
        ("hours\n1,234\n2,500\n", "--decimal"),
        ("a;hours\nx;1.234\ny;56\n", "--decimal"),
        ("a,hours\nx,1\ny,2,5\nz,3\n", "Rows 3 have more cells"),
        ("1,2\n3,4\n", "--header"),
        ("a,hours\nname,h\nx,1\n", "--header"),
        ('a,hours\n"x,1\ny,2\n', "quotation mark"),
        ("a,a\n1,2\n", "Several columns"),
        (TEXT + TEXT, "repeat the column names"),
        (TEXT + "Total,1323.75,6\n", "Row 5 .'Total'"),
        ("a,hours\n", "no data"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "XLS"),
        (b"PK\x03\x04broken", "not a readable XLSX"),
        (b"\x89PNG\r\n\x1a\n\0" + bytes(range(1, 255)), "not text"),
    ],
)
def test_unclear_files_name_the_cause(read, content, message):
    with pytest.raises(rm.DataError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    unclear = 'a,hours\nx,"1,234"\n'
    assert [read(unclear, decimal=mark).hours[0] for mark in ".,"] == [1234, 1.234]
    assert read("1,2\n3,4\n", header=1, sep=",").to_dict("list") == {"1": [3], "2": [4]}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, rows = tmp_path / "log.xlsx", [list(CLEAN), *CLEAN.to_numpy().tolist()]
    as_text = [[f" {cell} ".translate(ARABIC) for cell in row] for row in rows]
    offset = [
        ["Failure log"],
        ["Exported", datetime.date(2020, 1, 1)],
        [],
        *([None, *row] for row in rows),
    ]
    for form in (rows, as_text, offset, [rows[0], [], *rows[1:]]):
        assert_frame_equal(
            rm.read_table(workbook(path, notes=[["Read me"], ["first"]], log=form)), CLEAN
        )
    workbook(path, old=rows[:3], new=rows)
    with pytest.raises(rm.DataError, match=r"'old', 'new'.*--sheet"):
        rm.read_table(path)
    assert_frame_equal(rm.read_table(path, sheet="new"), CLEAN)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(_tables.MOST_BYTES + 1)
    with pytest.raises(rm.DataError, match="over 200 MB"):
        rm.read_table(tmp_path / "big.csv")
    monkeypatch.setattr(_tables, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2 * 10**6))
    with pytest.raises(rm.DataError, match="unpacks to over 1 MB"):
        rm.read_table(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("gap", ["n/a", "", "-", "NULL"])
def test_a_gap_in_the_first_row(read, gap):
    for title in ("", "Failure log\n\n"):
        found = read(f"{title}unit,hours\nA,{gap}\nB,5\nC,7\n")
        assert_frame_equal(found, pd.DataFrame({"unit": list("ABC"), "hours": [None, 5.0, 7.0]}))


@pytest.mark.parametrize("cell", ["#DIV/0!", "unknown", "none"])
def test_a_word_for_the_first_number_is_no_heading(read, cell):
    assert read(f"unit,hours\nA,{cell}\nB,5\n").hours.tolist() == [cell, "5"]


@pytest.mark.parametrize("stray", [b"\0", b"\x81", b"\xff", b"\xd8"])
def test_a_stray_byte_is_named(read, stray):
    with pytest.warns(rm.DataWarning, match="row 2 of 'machine'"):
        found = read(TEXT.encode().replace(b"Presse", b"Presse" + stray))
    assert found.machine[0] == "Presse\ufffd été"
    assert_frame_equal(found[["hours", "n"]], CLEAN[["hours", "n"]])


def test_a_stray_byte_never_makes_another_number(read):
    with pytest.warns(rm.DataWarning, match="row 2 of 'hours'"):
        assert read(b"unit,hours\nA,1\x005\nB,6\n").hours.tolist() == ["1\ufffd5", "6"]
    assert_frame_equal(read(TEXT.encode() + bytes(50)), CLEAN)  # padding is no damage


def test_an_exponent_settles_the_decimal_mark(read):
    assert read("a;hours\nx;1.250E+03\ny;5\n").hours.tolist() == [1250, 5]


def test_formulas_with_no_saved_value(tmp_path):
    path = tmp_path / "log.xlsx"
    for rows in ([["hours"], ["=1+1"], ["=2+2"]], [["hours", "n"], ["=1+1", 1], [3, 1]]):
        with pytest.raises(rm.DataError, match=r"'A2'.*recalculate and save"):
            rm.read_table(workbook(path, log=rows))
    titled = workbook(path, log=[["=TODAY()"], [], ["unit", "hours"], ["A", 2], ["B", 3]])
    assert rm.read_table(titled).hours.tolist() == [2, 3]


def test_merged_cells(tmp_path):
    rows = [["Log"], ["site", "line", "hours"], ["A", "x", 1], [None, "y", 2], ["B", None, 3]]
    path = workbook(tmp_path / "log.xlsx", log=rows)
    book = openpyxl.load_workbook(path)
    for block in ("A1:C1", "A3:A4", "A5:B5"):
        book["log"].merge_cells(block)
    book.save(path)
    assert rm.read_table(path).to_numpy().tolist() == [["A", "x", 1], ["A", "y", 2], ["B", "B", 3]]


def day(month, number):
    return datetime.date(2024, month, number)


# Each layout's rows, how it becomes ages, and those ages as counted on a calendar.
LAYOUTS = {
    "dates": (
        [["serial", "in", "out"], ["007", day(1, 15), day(2, 4)], ["A12", day(3, 2), None]],
        lambda data: rm.ages_from_dates(data, "in", "out", until="2024-03-31").age,
        [20, 29],
    ),
    "work orders": (
        [["pump", "down"], ["Pompe été", day(1, 15)], ["Pompe été", day(2, 4)]],
        lambda data: (
            rm.ages_from_events(data, "pump", "down", start=day(1, 1), until=day(3, 1)).gap
        ),
        [14, 20, 26],
    ),
    "chart": (
        [["month", "sold", day(1, 1), day(2, 1)], [day(1, 1), 90, 1, 4], [day(2, 1), 80, None, 2]],
        lambda data: rm.ages_from_warranty(data, "sold")["count"],
        [3, 4, 78, 85],
    ),
}


def with_dates(write):
    return lambda rows: [
        [write(cell) if isinstance(cell, datetime.date) else cell for cell in row] for row in rows
    ]


RESAVED = {
    "as it is": lambda rows: rows,
    "day first": with_dates(lambda date: f"{date:%d.%m.%Y}"),
    "month first": with_dates(lambda date: f"{date.month}/{date.day}/{date:%y}"),
    "month names": with_dates(lambda date: f"{date:%d-%b-%Y}"),
    "midnight": with_dates(lambda date: f"{date} 00:00:00"),
    "serials": with_dates(lambda date: (date - datetime.date(1899, 12, 30)).days),
    "Arabic-Indic": with_dates(lambda date: f"{date:%Y/%m/%d}".translate(ARABIC)),
    "padded text": lambda rows: [[f" {cell or ''}\xa0" for cell in row] for row in rows],
    "dashes": lambda rows: [[cell or "-" for cell in row] for row in rows],
    "titles": lambda rows: [["Plant 2"], ["Exported", day(4, 1)], [], *rows],
    "empty rows": lambda rows: [each for row in rows for each in (row, [])],
    "empty column": lambda rows: [[None, *row] for row in rows],
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_resaved_records(read, tmp_path, layout, change):
    rows, to_ages, expected = LAYOUTS[layout]
    rows, text = RESAVED[change](rows), io.StringIO()
    csv.writer(text, delimiter=";").writerows(rows)
    for data in (read(text.getvalue()), rm.read_table(workbook(tmp_path / "log.xlsx", log=rows))):
        assert to_ages(data).tolist() == expected


def test_a_second_table_does_not_hide_the_first(read):
    found = read("unit,hours\nA,5\n\npart,days\nB,6\nC,7\n")
    assert found.unit.tolist() == ["A", "part", "B", "C"]


@pytest.mark.parametrize("count", [5, "5"])
def test_a_merged_number_is_warned_of(tmp_path, count):
    path = workbook(tmp_path / "log.xlsx", log=[["hours", "n"], [10, count], [20, None], [30, 1]])
    book = openpyxl.load_workbook(path)
    book["log"].merge_cells("B2:B3")
    book.save(path)
    with pytest.warns(rm.DataWarning, match="merged cell is repeated in rows 3"):
        assert rm.read_table(path).n.tolist() == [5, 5, 1]
