"""Files as people, Windows and spreadsheets save them."""

import gzip
import hashlib
import io

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmort import DataWarning, InputError, read_deaths
from bayesmort._core import limits
from bayesmort._core.files import write_csv
from bayesmort.data.detect.encodings import decode_text
from bayesmort.data.loading import open_sheets, read_table
from bayesmort.data.options import ReadOptions
from tests.data.archives import zipped

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


def as_csv(frame, **options):
    return frame.astype({"deaths": int}).to_csv(index=False, lineterminator="\n", **options)


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "bars": lambda text: text.replace(",", "|"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "trailing separators": lambda text: text.replace("\n", ",\n") + ",,,\n,,,\n",
    "separator after data only": lambda text: text.replace("\n", ",\n").replace("s,\n", "s\n", 1),
    "titles": lambda text: "Weekly deaths, by region\nDate:,2020-03-01\n\n" + text,
    "padded titles": lambda text: "Deaths,,\n,,\n" + text + ",,\nSource: simulated,,\n",
    "comments": lambda text: "# region, date, deaths: simulated\n" + text,
    "footnotes": lambda text: text + '\nNotes:\n1,"Counts are provisional."\nSource: us, 2020\n',
    "units": lambda text: text.replace("\n", "\nname,day,persons\n", 1),
    "empty rows": lambda text: text.replace("\nNova", "\n\n  \nNova", 1) + "\n\n",
    "total row": lambda text: text + "Total,,16000\n",
    "capitals": lambda text: text.replace("region,date,deaths", "REGION,Date ,DEATHS"),
    "separate accents": lambda text: text.replace("é", "e\u0301", 3),
    "two files joined": lambda text: text.replace("\nNova", "\nregion,date,deaths\nNova", 1),
    "header as a comment": lambda text: "# " + text,
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip from a Mac": lambda text: zipped({"a/d.csv": text, "__MACOSX/a/._d.csv": "x"}),
}


@pytest.mark.parametrize("way", SAVED)
def test_an_ordinary_file_reads_as_a_clean_one(way, clean, write):
    assert_frame_equal(read_deaths(write(SAVED[way](as_csv(clean)))), clean)


def test_every_container_gives_the_same_table(clean, tmp_path):
    clean.to_parquet(tmp_path / "a.parquet")
    clean.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    clean.to_csv(tmp_path / "indexed.csv")
    indexed = clean.set_index(["region", "date"])
    array = indexed["deaths"].to_xarray().sel(region=["Québec", "Nova Scotia"])
    sources = [*tmp_path.iterdir(), indexed, indexed["deaths"], array, array.rename(None)]
    sources += [io.StringIO(as_csv(clean)), clean.astype({"region": "category"})]
    sources += [clean.assign(date=clean["date"].dt.tz_localize("Asia/Tokyo"))]
    sources += [clean.assign(date=clean["date"].dt.date), clean.convert_dtypes()]
    sources += [clean.convert_dtypes(dtype_backend="pyarrow")]
    sources += [clean.assign(date=clean["date"].dt.to_period("W-SAT"))]
    for source in sources:
        assert_frame_equal(read_deaths(source), clean)


def test_row_names_from_r_are_ignored(clean, write):
    header, *rows = as_csv(clean).splitlines()
    text = "\n".join([header, *(f"{number},{row}" for number, row in enumerate(rows, 1))])
    assert_frame_equal(read_deaths(write(text)), clean)


def test_columns_aligned_with_spaces(clean, write):
    table = clean[:14].drop(columns="region")
    assert_frame_equal(read_deaths(write(table.to_string(index=False))), table)


def test_code_pages(clean, write):
    with pytest.warns(DataWarning, match="Windows-1252.*Québec"):
        assert_frame_equal(read_deaths(write(as_csv(clean).encode("cp1252"))), clean)
    russian = write(as_csv(clean).replace("Québec", "Москва").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2.*--read encoding="):
        read_deaths(russian)
    assert read_deaths(russian, encoding="cp1251")["region"][0] == "Москва"
    with pytest.raises(InputError, match="not a known encoding"):
        read_deaths(russian, encoding="klingon")


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_are_decoded(codec, write):
    assert decode_text(write("# été\r\nyears = 4\r\n".encode(codec))) == "# été\nyears = 4\n"


def test_workbook_sheets(clean, tmp_path, notes):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Simulated"]}).to_excel(book, sheet_name="Notes", index=False)
        clean.set_index(["region", "date"]).to_excel(book, sheet_name="Weekly")
    sheets = open_sheets(path, lambda titles: titles[1:])
    assert list(sheets) == ["Weekly"]
    assert_frame_equal(
        read_table(sheets["Weekly"]).cells, read_table(path, ReadOptions(sheet="weekly")).cells
    )
    assert_frame_equal(read := read_deaths(path), clean)
    assert "took the label above" in notes(read)
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Weekly"])
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets.*--read sheet=Weekly"):
        read_deaths(path)
    with pytest.raises(InputError, match="Did you mean 'Weekly'"):
        read_deaths(path, sheet="Weekli")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("date,deaths\n", "no rows"),
        ("date,deaths", "no rows"),
        (gzip.compress(b"date,deaths\n" * 99)[:-9], "cut short"),
        (b"PK\x03\x04 broken", "cut short"),
        (b"PAR1 broken", "Parquet"),
        (zipped({"[Content_Types].xml": "<a/>"}), "not a readable workbook"),
        (zipped({"a.csv": "x", "b.csv": "y"}), "--read member=a.csv"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "not a readable workbook.*save it as .xlsx"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (bytes(range(256)), "not UTF-8"),
        ("date,deaths\n2020-01-04,9\n2020-01-11,1,077\n2020-01-18,9\n", "row 3 has 3 cells"),
        ("date,deaths\n2020-01-04,9\n2020-01-11,1,077\n", "row 3 has 3 cells"),
        ('date,deaths,note\n2020-01-04,9,"a\n2020-01-11,9,\n2020-01-18,9,\n', "row 2: a quote"),
        ('a,date,deaths\nx,2020-01-04,9\n"x,2020-01-11,9\nx,2020-01-18,9\n', "row 3: a quote"),
        ("date,deaths\n2020-01-04,9\n2020-01-11,9\n2020-01-1x,9\n", "row 4.*not a date"),
        ("Title\n\ndate,deaths\n2020-01-04,9\n\n2020-01-11,nine\n", "row 6.*'nine'"),
        ("2020-01-04,9\n2020-01-11,8\n2020-01-18,7\n", "header"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_name_their_cause(content, message, write):
    with pytest.raises(InputError, match=message):
        read_deaths(write(content))


def test_what_is_not_a_table(tmp_path):
    for source, message in [(tmp_path, "Cannot read"), ("none.csv", "no file"), (3, "from int")]:
        with pytest.raises(InputError, match=message):
            read_deaths(source)


def test_sources_are_recorded_without_their_folder(clean, write):
    path = write(as_csv(clean))
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    source = {"name": "deaths.csv", "sha256": digest, "release": None}
    assert read_deaths(path).attrs["bayesmort"]["sources"] == [source]


def test_labels_survive_a_round_trip_as_text(clean, tmp_path):
    labels = ["=1+1", "<script>", "../x", "NA", "007", "7", "-x", "@a", "None", "#1"]
    table = pd.concat([clean[:3].assign(region=it) for it in labels], ignore_index=True)
    write_csv(table, tmp_path / "a.csv")
    assert_frame_equal(read_deaths(tmp_path / "a.csv"), table.astype(clean.dtypes))


@pytest.mark.parametrize(
    ("limit", "pack", "message"),
    [
        ("FILE_BYTES", str.encode, "bytes"),
        ("UNPACKED_BYTES", lambda text: gzip.compress(text.encode()), "unpacked"),
        ("UNPACKED_BYTES", lambda text: zipped({"a.csv": text}), "unpacked"),
        ("SERIES", str.encode, "2 series"),
        ("SERIES_PERIODS", str.encode, "28 series times weeks"),
    ],
)
def test_limits(limit, pack, message, clean, write, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"{message}.*the limit is 1\\."):
        read_deaths(write(pack(as_csv(clean))))


def test_a_table_keeps_the_rows_of_its_source(write):
    table = read_table(write("Title\n\nAge,Value\nyoung,..\n\nold,2.5\n"))
    assert table.cells.index.tolist() == [4, 6]
    assert table.numbers(table.column("value"))[1] == 2.5
    assert table.labels("Age").tolist() == ["young", "old"]
