import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import EXAMPLES

import jaxevc as evc

# The Fox River record, with daily dates, a gap, and a column in the thousands.
FOX = pd.read_csv(EXAMPLES / "fox.csv")
FRAME = pd.DataFrame({"Würzburg": FOX.berlin, "wright": (FOX.wright * 100 + 0.5).round(1)})
FRAME.loc[3, "wright"] = np.nan
DAYS = pd.date_range("1999-12-20", periods=len(FRAME))
DATED = FRAME.set_index(DAYS.rename("date"))
CLEAN = DATED.to_csv(na_rep="NA", lineterminator="\n")


def read(content, **options):
    return evc.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def grouped(thousands, decimal, sep):
    marks = str.maketrans({",": thousands, ".": decimal})
    return DATED.to_csv(sep=sep, float_format=lambda x: f"{x:,}".translate(marks))


DATE_FORMATS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y-%m-%dT%H:%M:%SZ",
    "%m/%d/%Y %I:%M %p",
    "%a, %d %b %Y",
)
QUIET = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": DATED.to_csv(sep="\t"),
    "pipes": DATED.to_csv(sep="|"),
    "semicolons": DATED.to_csv(sep=";"),
    "decimal commas": DATED.to_csv(sep=";", decimal=","),
    "quoted decimal commas": DATED.to_csv(decimal=","),
    "sep line": "sep=;\n" + DATED.to_csv(sep=";"),
    "thousands commas": grouped(",", ".", ","),
    "thousands points": grouped(".", ",", ";"),
    "thousands spaces": grouped("\N{NO-BREAK SPACE}", ",", "\t"),
    "thousands apostrophes": grouped("'", ".", ";"),
    "all quoted": DATED.to_csv(quoting=1),
    "comments": "# Fox River, 2 gauges\n#\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n", 4) + "\n,,\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "aligned": DATED.reset_index().to_string(index=False),
    "aligned with blanks": DATED.reset_index().to_string(index=False, na_rep=""),
    "single spaces": CLEAN.replace(",", " "),
    "pandas index": DATED.reset_index().to_csv(),
    "unnamed dates": DATED.rename_axis(None).to_csv(),
    "r row names": DATED.rename_axis(None).to_csv(sep=" ", na_rep="NA", index_label=False),
    "year month day": FRAME.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day).to_csv(
        index=False
    ),
    "xlsx": saved(DATED.to_excel),
    "parquet": saved(
        pl.DataFrame(
            {"date": DAYS.to_numpy(), **{k: v.to_numpy() for k, v in FRAME.items()}}
        ).write_parquet
    ),
    **{f"missing {x}": CLEAN.replace("NA", x) for x in ("", "n/a", "NaN", "#N/A", "-", "NULL")},
    **{f"dates {x}": DATED.to_csv(date_format=x) for x in DATE_FORMATS},
}
NOTICED = {
    "cp1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "title": ("Floods, 1918 to 1950\nExported,2024-01-31\n\n" + CLEAN, "Skipped row 1, 2 above"),
    "padded title": ("Floods,,\n,,\n" + CLEAN, "Skipped row 1 above"),
    "units": (CLEAN.replace("\n", "\n,m3/s,m3/s\n", 1), "Skipped row 2 above"),
    "footer": (CLEAN + "Total,130.6,43000\nSource: survey\n", "Skipped row 35, 36 below"),
    "short row": (CLEAN.replace(",NA", ""), "Row 5 ended early"),
    "two-digit years": (DATED.to_csv(date_format="%d/%m/%y"), "1999 to 2000"),
    "day numbers": (FRAME.assign(date=36514 + FRAME.index).to_csv(index=False), "spreadsheet day"),
    "xlsx title": (
        saved(
            lambda f: pd.DataFrame(
                [["Floods", None, None], ["date", *FRAME], *DATED.itertuples()]
            ).to_excel(f, index=False, header=False)
        ),
        "Skipped row 1",
    ),
}


def assert_is_the_record(table):
    np.testing.assert_array_equal(table.values, FRAME)
    np.testing.assert_array_equal(table.dates, DAYS.to_numpy())
    assert table.columns == tuple(FRAME)


@pytest.mark.parametrize("kind", QUIET)
def test_every_way_of_saving_gives_the_same_table(kind):
    assert_is_the_record(read(QUIET[kind]))


@pytest.mark.parametrize("kind", NOTICED)
def test_guesses_come_with_a_notice(kind):
    content, notice = NOTICED[kind]
    with pytest.warns(evc.DataNotice, match=notice):
        assert_is_the_record(read(content))


def test_tables_without_names(monkeypatch):
    np.testing.assert_array_equal(read(saved(lambda f: np.save(f, FRAME))).values, FRAME)
    assert read(saved(lambda f: np.savetxt(f, FRAME, header="a b"))).columns == ("a", "b")
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(FOX.to_csv(index=False, header=False).encode()))
    )
    with pytest.warns(evc.DataNotice, match="no header"):
        table = evc.read_table("-")
    np.testing.assert_array_equal(table.values, FOX[["berlin", "wright"]])
    assert table.set_aside == {"x1": "year"}


@pytest.mark.parametrize("header", ["date,6342800,6342900", ",0,1"])
def test_numbers_as_names(header):
    with pytest.warns(evc.DataNotice, match="taken as the header"):
        table = read(header + CLEAN[CLEAN.index("\n") :])
    np.testing.assert_array_equal(table.values, FRAME)
    assert table.columns == tuple(header.split(",")[1:])


def test_labels_are_set_aside_and_columns_can_be_chosen():
    content = DATED.assign(river="Fox, WI", station_id=7, remark=None).to_csv()
    assert read(content).set_aside == {
        "date": "date",
        "river": "label, such as 'Fox, WI'",
        "station_id": "identifier",
        "remark": "empty",
    }
    assert read(content, columns=["wright", 1]).columns == ("wright", "Würzburg")


@pytest.mark.parametrize("row", [2, 12, 34])
@pytest.mark.parametrize("cell", ["4.5x", "<0.1", "#DIV/0!", '"4,5"', "inf"])
def test_one_bad_cell_is_named_and_makes_no_label(row, cell):
    lines = CLEAN.split("\n")
    date, _, last = lines[row - 1].split(",")
    lines[row - 1] = f"{date},{cell},{last}"
    with pytest.raises(ValueError, match=f"Row {row}, column 'Würzburg'"):
        read("\n".join(lines))
    assert np.isnan(read("\n".join(lines), missing=cell.strip('"')).values[row - 2, 0])


def test_codes_for_missing_values():
    content = CLEAN.replace("NA", "-9999.0")
    with pytest.warns(evc.DataNotice, match="--missing -9999"):
        assert read(content).values[3, 1] == -9999
    assert_is_the_record(read(content, missing=[-9999]))


def test_ambiguous_numbers_name_the_flag():
    content = "a;b\n1.234;998\n2.500;1.001\n"
    with pytest.raises(ValueError, match=r"Row 2.*--decimal"):
        read(content)
    assert read(content, decimal=",").values.tolist() == [[1234, 998], [2500, 1001]]
    assert read(content.replace(";", ",")).values.tolist() == [[1.234, 998], [2.5, 1.001]]


def test_ambiguous_dates_matter_only_for_blocks():
    content = "date,a,b\n01/02/2020,1,2\n01/03/2020,3,4\n"
    with pytest.raises(ValueError, match=r"01/02/2020.*--date-order"):
        evc.block_maxima(read(content), "month")
    assert str(read(content, date_order="dmy").dates[1]) == "2020-03-01"
    assert str(read(content, date_order="mdy").dates[1]) == "2020-01-03"
    with pytest.raises(ValueError, match=r"Row 4.*not a date"):
        evc.block_maxima(read(CLEAN.replace("1999-12-22", "1999-13-22")), "month")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3,4\n1,234,5\n", "Row 4 has 3 cells"),
        ("a,b\n1.5,2.5,3.5\n2.5,3.5,4.5\n", "2 names"),
        ('a,b,c\n1,2,x\n3,4,"y\n5,6,z\n7,8,z\n', "Row 3 has a quotation mark"),
        (CLEAN.replace("1999-12-25", "Subtotal"), "Row 7.*not a date"),
        (bytes(range(256)) * 4, "not a text table"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1\0broken", "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (saved(lambda f: np.save(f, np.ones(3))), r"shape \(n, p\)"),
        (",".join(["1"] * 50_001), "50,001 columns"),
        (",".join(["1"] * 120_000), "120,000 columns"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_unreadable_files_name_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValueError, match="limit of 1 GiB"):
        evc.read_table(tmp_path / "huge.csv")


def test_a_missing_optional_library_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        read(QUIET["xlsx"])


def test_a_long_file_keeps_every_row():
    values = np.random.default_rng(0).normal(size=(60_000, 2))
    np.testing.assert_array_equal(
        read(pd.DataFrame(values, columns=["a", "b"]).to_csv()).values, values
    )


@pytest.mark.parametrize("name", ["NO", "obs", "Index", "DD", "ID", "time"])
def test_a_variable_is_not_set_aside_for_its_name_alone(name):
    assert read(CLEAN.replace("wright", name)).columns == ("Würzburg", name)


@pytest.mark.parametrize("gap", ["x,NA,NA", "x,NA,n/a", "x,-,"])
def test_a_first_row_of_gaps_is_neither_header_nor_units(gap):
    table = read(f"site,a,b\n{gap}\ny,1,2\nz,3,4\n")
    assert table.columns == ("a", "b")
    np.testing.assert_array_equal(table.values, [[np.nan, np.nan], [1, 2], [3, 4]])


def test_parentheses_make_a_number_negative():
    with pytest.warns(evc.DataNotice, match="is read as -1"):
        table = evc.read_table(io.StringIO("a,b\n1.5,(2.5)\n(3.0),4.0\n2.0,1.0\n"))
    assert table.values.tolist() == [[1.5, -2.5], [-3.0, 4.0], [2.0, 1.0]]
