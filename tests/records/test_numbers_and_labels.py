"""What a file's column means rests on sound evidence, and never on a column that is not used."""

import datetime
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.table import Table

import relmodels as rm
from relmodels.__main__ import main


@pytest.fixture
def read(tmp_path):
    def read(columns, sep=",", encoding="utf-8"):
        pd.DataFrame(columns).to_csv(tmp_path / "log.csv", sep=sep, index=False, encoding=encoding)
        return rm.read_table(tmp_path / "log.csv")

    return read


@pytest.fixture
def workbook(tmp_path):
    def save(rows, change=lambda book: None):
        book = openpyxl.Workbook()
        change(book)
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return save


UNUSED = {
    "addresses": lambda rng: f"192.168.100.{rng.integers(100, 255)}",
    "versions": lambda rng: "{}.{}".format(*rng.integers(1, 12, 2)),
    "lists": lambda rng: "{},{}".format(*rng.integers(1, 9, 2)),
    "part numbers": lambda rng: "{}.{}.{}".format(*rng.integers(100, 999, 3)),
    "prices": lambda rng: f"{rng.uniform(1, 2000):,.2f}",
    "notes": lambda rng: rng.choice(["worn; replaced", "a, b", "ok", "", "1,2"]),
    "dates": lambda rng: "{}.{}.2024".format(*rng.integers(1, 13, 2)),
}


# How each writes thousandths, and the separators that such a file may have.
WRITERS = {
    "points": (lambda n: f"{n / 1000:.3f}", 1e-3, ",\t;"),
    "commas": (lambda n: f"{n / 1000:.3f}".replace(".", ","), 1e-3, ";\t"),
    "grouped by commas": (lambda n: f"{n:,}", 1, ",\t"),
    "grouped by points": (lambda n: f"{n:,}".replace(",", "."), 1, ";\t"),
}


def outcome(read, columns, sep):
    """The figures, or None for a refusal; and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(columns, sep).km.to_numpy(), bool(caught)
        except rm.DataError:
            return None, True


@pytest.mark.parametrize("unused", UNUSED)
@pytest.mark.parametrize("writer", WRITERS)
def test_an_unused_column_never_changes_a_figure(read, writer, unused):
    write, _, separators = WRITERS[writer]
    rng = np.random.default_rng(list(UNUSED).index(unused))
    for sep in separators * 3:
        numbers = rng.integers(rng.choice([30, 100]), 2000, rng.integers(3, 9)) * 10
        columns = {"unit": [f"u{i}" for i in range(len(numbers))], "km": list(map(write, numbers))}
        extra = {"extra": [UNUSED[unused](rng) for _ in numbers]}
        alone, _ = outcome(read, columns, sep)
        beside, _ = outcome(read, extra | columns if rng.random() < 0.5 else columns | extra, sep)
        assert alone is None or beside is None or list(alone) == list(beside)


@pytest.mark.parametrize("unused", ["addresses", "part numbers", "notes", "dates"])
@pytest.mark.parametrize("writer", WRITERS)
def test_what_is_no_quantity_settles_nothing(read, writer, unused):
    (write, unit, separators), rng = WRITERS[writer], np.random.default_rng(0)
    numbers = np.array([1250, 12500, 980, 3125])
    columns = {"extra": [UNUSED[unused](rng) for _ in numbers], "km": list(map(write, numbers))}
    for sep in separators:
        found, is_flagged = outcome(read, columns, sep)
        assert is_flagged or np.allclose(found, numbers * unit)


@pytest.mark.parametrize(
    "other", [["192.168.100.101", "192.168.100.102", "192.168.100.103"], ["1,2", "3", "4"]]
)
def test_addresses_and_a_quoted_list_leave_the_decimal_point(read, other):
    table = read({"other": other, "khours": ["1.125", "2.250", "3.375"]})
    assert list(table.khours) == [1.125, 2.25, 3.375]
    assert "," in other[0] or list(table.other) == other


@pytest.mark.parametrize("sep", ["\t", ";"])
@pytest.mark.parametrize("other", [["a", "b", "c"], ["2.1", "2.2", "3.4"]])
def test_points_that_may_group_thousands_are_refused(read, sep, other):
    with pytest.raises(rm.DataError, match=r"'km' is ambiguous.*--decimal"):
        read({"other": other, "km": ["1.250", "12.500", "980"]}, sep)


def test_a_column_of_quantities_settles_the_mark(read):
    columns = {"load": ["2,5", "3,25", "4"], "km": ["1.250", "12.500", "980"]}
    assert list(read(columns, ";").km) == [1250, 12500, 980]


@pytest.mark.parametrize(
    "codes", [["1.1", "1.10", "1.2"], ["12E345", "7", "8"], ["12E3", "45E1", "77E2"]]
)
def test_versions_and_codes_stay_text(read, workbook, codes):
    assert list(read({"x": codes, "t": [1, 2, 3]}).x) == codes
    assert list(rm.read_table(workbook([["x", "t"], *([x, 1] for x in codes)])).x) == codes


def test_a_version_typed_as_text_among_numbers(workbook):
    path = workbook([["u", "t"], [1.1, 5], ["1.10", 6], [1.2, 7]])
    assert list(rm.read_table(path).u) == ["1.1", "1.10", "1.2"]


def test_measurements_typed_unevenly_are_numbers(read):
    hours = ["12.5", "12.50", "130", "44.25", "7.1", "1e3"]
    assert list(read({"hours per part": hours})["hours per part"]) == list(map(float, hours))


def test_a_number_and_its_text_are_one_label(workbook, tmp_path):
    path = workbook(
        [["g", "t"], [101, 5], ["101", 7], ["A1", 8], ["A1", 9], ["seal_x000D_", 3], ["seal", 4]]
    )
    assert list(rm.read_table(path).g) == ["101", "101", "A1", "A1", "seal", "seal"]
    main([str(path), "--time", "t", "--by", "g", "--csv", str(tmp_path / "out.csv")])
    assert list(pd.read_csv(tmp_path / "out.csv").units) == [2, 2, 2]


def test_a_declared_row_of_totals_is_no_unit(workbook):
    def add_table(book):
        table = Table(displayName="Log", ref="A1:B4", totalsRowCount=1)
        book.active.add_table(table)

    rows = [["unit", "t"], ["a", 5], ["b", 7], ["Gesamt", 2]]
    assert list(rm.read_table(workbook(rows, add_table)).t) == [5, 7]


def test_total_may_be_a_brand(read):
    brands = ["Shell", "Total", "Mobil", "Total", "Total"]
    assert list(read({"oil": brands, "t": [510, 640, 380, 900, 450], "failed": 1}).oil) == brands
    for label in ("Total", "Gesamt", "Fleet total", "Total (3)", "Gesamtergebnis"):
        with pytest.raises(rm.DataError, match="sums up the others"):
            read({"oil": ["a", "b", "c", label], "t": [510, 640, 380, 1530]})


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((x, "cp1250") for x in ("Płock", "Gdańsk", "Dvořák", "Győr", "Częstochowa", "Dąbrowa")),
        *((x, "cp1254") for x in ("Muğla", "Eskişehir", "Ayd\u0131n")),
    ],
)
def test_another_code_page_is_not_taken_for_the_western(read, name, encoding):
    with pytest.raises(rm.DataError, match="--encoding"):
        read({"site": [name, "Bern"], "t": [1, 2]}, encoding=encoding)


@pytest.mark.parametrize(
    "name",
    [
        "Genève",
        "España",
        "São João",
        "Tromsø",
        "Forlì",
        "Ísafjörður",
        "m³/h",
        "£ 5",
        "août",
        "Camões",
        "Düsseldorf",
        "fenêtre",
    ],
)
def test_western_names_are_read(read, name):
    assert read({"site": [name, "Bern"], "t": [1, 2]}, encoding="cp1252").site[0] == name


def test_day_numbers_in_a_1904_workbook(workbook, capsys):
    start = (datetime.date(2024, 1, 1) - datetime.date(1904, 1, 1)).days
    rows = [["start", "end"], [start, datetime.datetime(2024, 6, 30)]]
    path = workbook(rows, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert list(rm.ages_from_dates(rm.read_table(path), "start", "end").age) == [181]
    main([str(path), "--start", "start", "--end", "end"])
    assert "181" in capsys.readouterr().out


def test_a_workbooks_styles_and_extensions_bring_no_warning(workbook, tmp_path):
    with (
        zipfile.ZipFile(workbook([["t"], [5], [7]])) as old,
        zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new,
    ):
        for name in old.namelist():
            xml = old.read(name).replace(
                b"</worksheet>", b'<extLst><ext uri="x"/></extLst></worksheet>'
            )
            new.writestr(name, xml.replace(b"cellStyles", b"unknown"))
    assert list(rm.read_table(tmp_path / "new.xlsx").t) == [5, 7]
