"""Each format gives its cells with their meaning, within the limits, or says why it cannot."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from pandas.testing import assert_frame_equal

from bayesmort import InputError, read_deaths
from bayesmort._core import limits
from bayesmort.data.formats import compression
from bayesmort.data.formats.archives import open_content, unpack
from bayesmort.data.formats.frames import read_frame
from bayesmort.data.formats.workbooks import opened
from tests.data.archives import zipped

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning", "error::RuntimeWarning")


def frame_of(data, member=None, encoding=None):
    data = data if isinstance(data, bytes) else data.encode()
    return read_frame(unpack(data, "file", member), member, encoding)


def columns_of(data, **options):
    cells = frame_of(data, **options).cells
    return {name: [None if pd.isna(it) else it for it in cells[name]] for name in cells}


def sheets_of(data):
    with opened(unpack(data, "file")) as sheets:
        return {title: sheet.rows() for title, sheet in sheets.items()}


def cells_of(data):
    return sheets_of(data) if unpack(data, "file").kind == "workbook" else columns_of(data)


def days(*texts):
    return [text and pd.Timestamp(text) for text in texts]


# Writers of small files, which follow each format's description and use none of our readers.


def quoted(items):
    return ",".join(f'"{item}"' for item in items)


def px(data, more="", stub=None, heading=None):
    stub = stub or {"region": ["North", "South"]}
    heading = heading or {"year": ["2019", "2020"]}
    values = "".join(f'VALUES("{key}")={quoted(it)};\n' for key, it in (stub | heading).items())
    sides = f"STUB={quoted(stub)};\nHEADING={quoted(heading)};\n"
    return f'MATRIX="a";\n{sides}{values}{more}DATA=\n{data}'


def json_stat(value, dimensions=None, **more):
    dimensions = dimensions or {"geo": ["01", "02"], "time": ["2019", "2020"]}
    described = {key: {"category": {"index": codes}} for key, codes in dimensions.items()}
    shape = {"id": list(dimensions), "size": list(map(len, dimensions.values()))}
    return {"class": "dataset", **shape, "dimension": described, "value": value, **more}


def dta(table, **options):
    stream = io.BytesIO()
    table.to_stata(stream, write_index=False, **options)
    return stream.getvalue()


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


R_NA, R_NULL = -(2**31), ints(254)


def r_string(text):
    if text is None:
        return ints(9, -1)
    marks, raw = (0, text) if isinstance(text, bytes) else (8 << 12, text.encode())
    return ints(9 | marks, len(raw)) + raw


def r_pairs(items):
    pairs = (ints(2 | 1 << 10, 1) + r_string(key) + value for key, value in items.items())
    return b"".join(pairs) + R_NULL


def r_vector(kind, values, **attributes):
    code, write = {
        "int": (13, lambda it: ints(R_NA if it is None else it)),
        "real": (14, lambda it: ints(0x7FF00000, 1954) if it is None else struct.pack(">d", it)),
        "text": (16, r_string),
        "list": (19, bytes),
    }[kind]
    body = ints(code | (1 << 9 if attributes else 0), len(values)) + b"".join(map(write, values))
    named = {key.rstrip("_"): value for key, value in attributes.items()}
    return body + (r_pairs(named) if named else b"")


def r_text(*texts):
    return r_vector("text", texts)


def r_sequence(length, start, step):
    form = ints(2, 1) + r_string("compact_intseq") + R_NULL
    return ints(238) + form + r_vector("real", [length, start, step]) + R_NULL


def r_frame(**columns):
    classes = r_text("tbl_df", "tbl", "data.frame")
    return r_vector("list", list(columns.values()), names=r_text(*columns), class_=classes)


def rds(item):
    return b"X\n" + ints(2, 0x40200, 0x20300) + item


def xls(rows, dates_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    sheet, dated = book.add_sheet("Deaths"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for top, row in enumerate(rows):
        for left, cell in enumerate(row):
            if cell == "#N/A":
                sheet.row(top).set_cell_error(left, 0x2A)
            elif cell is not None:
                sheet.write(top, left, cell, *([dated] if isinstance(cell, dt.date) else []))
    book.add_sheet("Working").visibility = 1
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def ods_cell(value, repeats=1):
    start = f'<table:table-cell table:number-columns-repeated="{repeats}"'
    if value is None:
        return f"{start}/>"
    if isinstance(value, str):
        return f'{start} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    if isinstance(value, dt.date):
        return f'{start} office:value-type="date" office:date-value="{value.isoformat()}"/>'
    return f'{start} office:value-type="float" office:value="{value}"/>'


def ods_row(*cells, repeats=1):
    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    return f"{start}{''.join(cells)}</table:table-row>"


def ods(*rows, others="", prolog=""):
    spaces = " ".join(
        f'xmlns:{it}="urn:oasis:names:tc:opendocument:xmlns:{it}:1.0"'
        for it in ("office", "table", "text", "style")
    )
    content = (
        f"{prolog}<office:document-content {spaces} xmlns:calcext="
        '"urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
        '<office:automatic-styles><style:style style:name="hidden">'
        '<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
        f'<office:body><office:spreadsheet><table:table table:name="Deaths">{"".join(rows)}'
        f"</table:table>{others}</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content})


def xlsx(table):
    stream = io.BytesIO()
    table.to_excel(stream, index=False)
    return stream.getvalue()


def with_text_dates(table):
    return table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))


def axes(table):
    return {key: list(with_text_dates(table)[key].unique()) for key in ("region", "date")}


def grid(table):
    return [list(table), *table.astype(object).to_numpy().tolist()]


def clean_px(table):
    stub, heading = ({key: labels} for key, labels in axes(table).items())
    return px(" ".join(map(str, table["deaths"])) + ";", "", stub, heading).encode()


def clean_pxweb(table):
    columns = [{"code": key, "type": kind} for key, kind in zip(table, "dtc", strict=True)]
    rows = [{"key": row[:2], "values": [str(row[2])]} for row in grid(with_text_dates(table))[1:]]
    return json.dumps({"columns": columns, "data": rows}).encode()


def clean_rds(table):
    elapsed = list((table["date"] - pd.Timestamp("1970")).dt.days)
    dates = r_vector("real", elapsed, class_=r_text("Date"))
    deaths = r_vector("real", list(table["deaths"]))
    return rds(r_frame(region=r_text(*table["region"]), date=dates, deaths=deaths))


WRITERS = {
    "pcaxis": clean_px,
    "json": lambda it: with_text_dates(it).to_json(orient="records").encode(),
    "json-stat": lambda it: json.dumps(json_stat(list(it["deaths"]), axes(it))).encode(),
    "pxweb": clean_pxweb,
    "stata 12": lambda it: dta(it.astype({"region": "category"}), convert_dates={"date": "td"}),
    "stata 14": lambda it: dta(it.astype({"region": object}), version=118),
    "rds": clean_rds,
    "xls": lambda it: xls(grid(it)),
    "ods": lambda it: ods(*(ods_row(*map(ods_cell, row)) for row in grid(it))),
    "xlsx": xlsx,
}
WRAPPINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"table": data}),
    "gzip in zip": lambda data: zipped({"a.rds": gzip.compress(data), "readme.txt": "About"}),
}


# Every format


@pytest.mark.parametrize("kind", WRITERS)
def test_a_clean_table_is_read_whatever_its_suffix(kind, clean, write):
    assert_frame_equal(read_deaths(write(WRITERS[kind](clean), "deaths.csv")), clean)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_told_within_any_wrapping(kind, clean):
    data = WRITERS[kind](clean)
    plain = unpack(data, "file")
    assert plain.kind != "text"
    for wrap in WRAPPINGS.values():
        content = unpack(wrap(data), "file")
        assert (content.data, content.format) == (data, plain.format)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_never_gives_another_table(kind, clean):
    data = WRITERS[kind](clean)
    whole, refused = cells_of(data), 0
    for end in {*range(40, len(data), len(data) // 25), *range(len(data) - 8, len(data))}:
        try:
            assert cells_of(data[:end]) == whole
        except InputError as error:
            assert str(error).startswith("file ") and "again" in str(error)
            refused += 1
    assert refused > 5


@pytest.mark.parametrize(
    "text",
    ["[Date],[Deaths]\n", "{region},deaths\n", "SEP=;\na;b\n", "X\n1\n", "A\n2\n3\n", "BZh9,a\n"],
)
def test_text_is_not_taken_for_another_format(text):
    assert unpack(text.encode(), "file").kind == "text"


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (b'<?xml version="1.0"?><Workbook/>', "an XML document"),
        (b"$FL2@(#) IBM", "an SPSS file"),
        (gzip.compress(b"a.csv".ljust(257, b"\0") + b"ustar\x0000"), "a tar archive"),
    ],
)
def test_formats_that_are_not_read_are_named(data, what):
    with pytest.raises(InputError, match=f"file is {what}"):
        unpack(data, "file")


@pytest.mark.parametrize(
    ("kind", "module", "package"), [("rds", "rdata.parser", "rdata"), ("xls", "xlrd", "xlrd")]
)
def test_a_missing_library_names_its_install_command(kind, module, package, clean, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        cells_of(WRITERS[kind](clean))


@pytest.mark.parametrize(
    ("limit", "kinds"),
    [
        ("PARSED_BYTES", ["pcaxis", "json", "rds"]),
        ("CUBE_CELLS", ["pcaxis", "json-stat", "pxweb"]),
        ("ROWS", ["pcaxis", "json", "json-stat", "stata 12", "stata 14", "rds"]),
        ("TABLE_CELLS", ["pcaxis", "json", "json-stat", "stata 14", "rds"]),
        ("WORKBOOK_CELLS", ["xls", "ods", "xlsx"]),
    ],
)
def test_limits_hold_for_each_format(limit, kinds, clean, monkeypatch):
    monkeypatch.setattr(limits, limit, 20)
    for kind in kinds:
        with pytest.raises(InputError, match=r"the limit is 20\."):
            cells_of(WRITERS[kind](clean))


WIDE = {key: list(map(str, range(300))) for key in "abcd"}
LAUGHS = '<!DOCTYPE a [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;&a;&a;">]>'
BOMBS = {
    "PC-Axis": (lambda: px(";", 'KEYS("a")=VALUES;', WIDE).encode(), "16,200,000,000 cells"),
    "JSON-stat": (lambda: json.dumps(json_stat({"0": 1}, WIDE)).encode(), "8,100,000,000 cells"),
    "deep lists": (lambda: b"[" * 200_000 + b"]" * 200_000, "levels of nesting"),
    "deep objects": (lambda: b'{"a":' * 200 + b"1" + b"}" * 200, "levels of nesting"),
    "deep records": (lambda: b"[" + b'{"a":' * 200 + b"1" + b"}" * 200 + b"]", "levels of nest"),
    "records without a common key": (
        lambda: json.dumps([{f"k{number}": 1} for number in range(20_001)]).encode(),
        "400,040,001 cells",
    ),
    "R's sequence": (lambda: rds(r_frame(a=r_sequence(2e9, 1, 1))), "2,000,000,000 rows"),
    "repeated cells": (
        lambda: ods(ods_row(ods_cell(1, 16_384), repeats=10**6)),
        "16,384,000,000 cells",
    ),
    "a far cell": (
        lambda: ods(ods_row(repeats=10**6), ods_row(ods_cell(None, 9999), ods_cell(1))),
        "10,000,010,000 cells",
    ),
    "deep XML": (lambda: ods("<a>" * 200 + "</a>" * 200), "levels of XML"),
    "entities": (lambda: ods(ods_row(ods_cell("&b;")), prolog=LAUGHS), "XML entities"),
    "layers": (lambda: gzip.compress(zipped({"a": zipped({"a": nested_gzip()})})), "layers"),
}


def nested_gzip():
    return gzip.compress(gzip.compress(b"a,b\n1,2\n"))


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_stands_for_a_huge_one_is_refused_before_it_is_expanded(kind):
    make, message = BOMBS[kind]
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            cells_of(data)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


# Compression and zip files


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_streams(compress, monkeypatch):
    first, second = compress(b"a,b\n" + b"1,2\n" * 500), compress(b"3,4\n")
    whole = b"a,b\n" + b"1,2\n" * 500 + b"3,4\n"
    assert unpack(first + second + bytes(4), "file").data == whole
    for damaged in (first[:-5], first + second[:-5], first + b"?" + second[1:]):
        with pytest.raises(InputError, match="cut short, damaged"):
            unpack(damaged, "file")
    monkeypatch.setattr(compression, "_KEPT_UNCOUNTED", 100)
    assert unpack(first + second, "file").data == whole
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2005)
    with pytest.raises(InputError, match=r"unpacked bytes or more, and the limit is 2,005\."):
        unpack(first + second, "file")


def test_the_table_in_a_zip_file():
    described = zipped({"deaths.csv": "a,b", "datapackage.json": '{"name": "deaths"}'})
    assert unpack(described, "file").data == b"a,b"
    assert unpack(described, "file", "datapackage.json").format == "json"
    two = zipped({"a.json": '{"x": [{"n": 1}], "y": [{"n": 2}]}', "b.json": '[{"n": 3}]'})
    assert columns_of(two, member="b.json") == {"n": [3]}
    with pytest.raises(InputError, match=r"x, y\. Unpack a\.json, and choose one"):
        frame_of(two, member="a.json")


# PC-Axis


def test_pcaxis_is_read_in_its_default_language_with_its_marks():
    more = (
        'LANGUAGE="en";\nVALUES[sv]("region")="Norr","Syd";\nTITLE[sv]="Döda";\n'
        'TITLE="Deaths; by region "\n"and year";\nUNITS="persons";\n'
        'NOTE("year")="DATA=1;#Provisional";\nSOURCE="A 12" ruler";\nDECIMALS=3;\n'
    )
    text = px('1.250 ".."\r\n"-"\t7;\r\n', more)
    assert columns_of(text) == {
        "region": ["North", "North", "South", "South"],
        "year": ["2019", "2020", "2019", "2020"],
        "value": [1.25, "..", 0, 7],
    }
    assert frame_of(text).titles == ["Deaths; by region and year", "Unit: persons"]
    assert frame_of(text).footnotes[0] == "year: DATA=1; Provisional"


@pytest.mark.parametrize(
    ("declared", "codec", "label"),
    [
        ('CODEPAGE="windows-1250";', "cp1250", "Łódź"),
        ('CODEPAGE="iso-8859-15";', "iso-8859-15", "Šiauliai"),
        ('CODEPAGE="iso-8859-1";', "cp1252", "0–4 år"),
        ('CODEPAGE="iso-8859-15";', "utf-8", "Zürich"),
        ('CODEPAGE="utf-8";', "utf-8-sig", "Zürich"),
        ("", "utf-16", "Zürich"),
        ('CHARSET="ANSI";', "cp1252", "0–4"),
        ("", "cp850", "Malmö"),
        ("", "cp1252", "Malmö"),
    ],
)
def test_pcaxis_code_pages(declared, codec, label):
    data = px("1 2;", declared, {"region": [label]}).encode(codec)
    assert columns_of(data)["region"] == [label, label]


def test_a_named_code_page_overrides_the_declared_one():
    data = px("1 2;", 'CODEPAGE="utf-8";', {"region": ["Москва"]}).encode("cp1251")
    with pytest.raises(InputError, match="--read encoding="):
        frame_of(data)
    assert columns_of(data, encoding="cp1251")["region"][0] == "Москва"
    with pytest.raises(InputError, match="not a known encoding"):
        frame_of(data, encoding="klingon")


KEYS = 'CODES("region")="01","02";\nKEYS("region")=CODES;\nKEYS("sex")=VALUES;\n'
TWO_TOWNS = {"region": ["Os", "Os"], "sex": ["M", "F"]}


def test_pcaxis_keys_leave_out_rows_of_zeros_and_namesakes_stay_apart():
    found = columns_of(px('"02","M",5 "."\n"01","F",3 4\n;', KEYS, TWO_TOWNS))
    assert found["value"] == [0, 0, 3, 4, 5, ".", 0, 0]
    assert found["region"] == ["Os (01)"] * 4 + ["Os (02)"] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (px("1 2 3;"), "3 of the 4 cells"),
        (px("1,5 2 3 4;"), "more than the 4 entries"),
        (px("1 2 3 4"), "does not end with a semicolon"),
        (px("1 2 3 4;").replace('VALUES("year")', 'VALUES("yr")'), "no VALUES for 'year'"),
        (px('"01","F",3 4\n', KEYS, TWO_TOWNS), "whole row and a semicolon"),
        (px('"03","F",3 4;', KEYS, TWO_TOWNS), "'03' in DATA is not one of 'region'"),
        (px('"01","F",3 4\n"01","F",3 4;', KEYS, TWO_TOWNS), "the same keys"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_pcaxis_faults(text, message):
    with pytest.raises(InputError, match=f"file is not a readable PC-Axis file.*{message}"):
        frame_of(text)


# JSON

RECORDS = [{"code": "007", "deaths": 9}, {"code": "010", "deaths": None}]
ROWS, NAMES = [["007", 9], ["010", None]], ["code", "deaths"]
SHAPES = {
    "records": RECORDS,
    "an absent key": [RECORDS[0], {"code": "010"}],
    "under a key": {"total": 900, "next": None, "data": RECORDS},
    "CKAN": {"result": {"fields": [{"id": "code"}], "records": RECORDS, "total": 2, "limit": 9}},
    "ArcGIS": {"fields": [{"name": "code"}], "features": [{"attributes": it} for it in RECORDS]},
    "World Bank": [{"page": 1, "total": 2}, RECORDS],
    "Socrata": {"meta": {"view": {"columns": [{"name": it} for it in NAMES]}}, "data": ROWS},
    "columns": {"code": ["007", "010"], "deaths": [9, None], "title": "Deaths"},
    "a header and rows": [NAMES, *ROWS],
    "pandas' columns": {"code": {"0": "007", "1": "010"}, "deaths": {"0": 9, "1": None}},
    "pandas' index": dict(enumerate(RECORDS)),
    "pandas' split": {"columns": NAMES, "index": [0, 1], "data": ROWS},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_of_json(shape):
    assert columns_of(json.dumps(SHAPES[shape])) == {"code": ["007", "010"], "deaths": [9, None]}


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_lines(codec):
    text = '{"at": {"name": "Åre"}, "n": 1, "xy": [1, 2]}\r\n\n{"at": {"name": "Os"}, "n": "<5"}\n'
    expected = {"at.name": ["Åre", "Os"], "n": [1, "<5"], "xy": ["[1, 2]", None]}
    assert columns_of(text.encode(codec)) == expected


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
def test_the_labels_of_rows_in_json_are_kept(orient):
    table = pd.DataFrame({"deaths": [9, 8]}, ["2020-01", "2020-02"])
    expected = {"column 1": ["2020-01", "2020-02"], "deaths": [9, 8]}
    assert columns_of(table.to_json(orient=orient)) == expected


def test_several_tables_in_json_are_a_question():
    text = json.dumps({"data": {"cases": [{"n": 1}], "deaths": [{"n": 2}]}})
    with pytest.raises(InputError, match=r"data\.cases, data\.deaths.*--read member=data\.cases"):
        frame_of(text)
    assert columns_of(text, member="data.deaths") == {"n": [2]}
    with pytest.raises(InputError, match=r"Did you mean 'data\.deaths'"):
        frame_of(text, member="deaths")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"result": {"records": RECORDS, "total": 5, "limit": 2}}, "only one page"),
        ({"features": RECORDS, "exceededTransferLimit": True}, "only one page"),
        ({"data": RECORDS, "pagination": {"next": "/data?page=2"}}, "only one page"),
        ([{"page": 1, "total": 5}, RECORDS], "only one page"),
        ({"error": "Too many requests"}, "holds no table.*Too many requests"),
        ([], "holds no table"),
        ({"data": {"dataSets": [], "structure": {}}}, "SDMX-JSON"),
        ({"a": [1, 2], "b": [1]}, "differ in length: 2 in 'a', 1 in 'b'"),
        ([NAMES, ["007"]], "row 1 does not have the 2 cells"),
        (ROWS, "no header"),
        ([*RECORDS, 3], "entry 3"),
        ('[{"n": 1, "n": 2}]', "the key 'n' 2 times"),
        ('{"n": 1}\n{"n": 2', "line 2"),
        ('[{"n": "é"}]'.encode("cp1252"), "--read encoding=cp1252"),
        (json_stat([1, 2, 3]), "3 entries for 4 cells"),
        (json_stat({"4": 1}), "outside its 4 cells"),
        (json_stat([1, 2, 3, 4], size=[4, 1]), "sizes are not those"),
        (json_stat([1, 2, 3, 4], status=["p", "p"]), "'status' has 2 entries"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_json_faults(document, message):
    with pytest.raises(InputError, match=message):
        frame_of(document if isinstance(document, str | bytes) else json.dumps(document))


def test_json_stat_keeps_labels_units_gaps_and_flags():
    dataset = json_stat({"3": 7, "0": 5}, status={"1": "c", "3": "p"}, label="Deaths")
    places = {"index": {"02": 1, "01": 0}, "label": {"02": "South", "01": "North"}}
    dataset["dimension"]["geo"] = {"label": "Region", "category": places}
    measure = {"label": {"D": "Dead"}, "unit": {"D": {"label": "persons"}}}
    dataset["dimension"]["value"] = {"category": measure}
    dataset |= {"id": ["geo", "value", "time"], "size": [2, 1, 2]}
    assert columns_of(json.dumps(dataset)) == {
        "Region": ["North", "North", "South", "South"],
        "value (dimension)": ["Dead"] * 4,
        "time": ["2019", "2020", "2019", "2020"],
        "value": [5, None, None, 7],
        "status": [None, "c", None, "p"],
    }
    assert frame_of(json.dumps(dataset)).titles == ["Deaths", "Unit of Dead: persons"]


@pytest.mark.parametrize("status", ["e", ["e"], ["e"] * 4])
def test_json_stat_of_version_1_and_in_a_collection(status):
    new = json_stat([1, 2, 3, 4], status=status)
    shape = {"id": new["id"], "size": new["size"]}
    old = {"dimension": new["dimension"] | shape, "value": new["value"], "status": status}
    for document in (new, {"dataset": old}, {"class": "collection", "link": {"item": [new]}}):
        found = columns_of(json.dumps(document))
        assert (found["geo"], found["status"]) == (["01", "01", "02", "02"], ["e"] * 4)
    two = json.dumps({"births": old | {"value": [0] * 4}, "deaths": old})
    assert columns_of(two, member="deaths")["value"] == [1, 2, 3, 4]


def test_pxweb_with_two_measures():
    columns = [{"code": "Tid", "text": "month", "type": "t"}]
    columns += [{"code": it[0], "text": it, "type": "c"} for it in ("Births", "Deaths")]
    rows = [{"key": ["2020M01"], "values": ["1.500", ".."]}]
    text = json.dumps({"columns": columns, "data": rows, "metadata": [{"label": "Events"}]})
    expected = {"month": ["2020M01"] * 2, "contents": ["Births", "Deaths"], "value": [1.5, ".."]}
    assert columns_of(text) == expected
    assert frame_of(text).titles[0] == "Events"


# Stata


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_keeps_labels_and_codes(version):
    table = pd.DataFrame(
        {
            "code": np.array(["007", "", "Zoë"], object),
            "town": [1, 2, 3],
            "deaths": [100, -9, np.nan],
            "small": np.array([100, 100, 100], np.int8),
        }
    )
    labels = {"town": {1: "Os", 2: "Os", 3: "Åre"}, "deaths": {-9: "suppressed"}}
    data = dta(table, version=version, value_labels=labels, data_label="Deaths")
    assert columns_of(data) == {
        "code": ["007", None, "Zoë"],
        "town": ["Os (1)", "Os (2)", "Åre"],
        "deaths": [100, "suppressed", None],
        "small": [100] * 3,
    }
    assert frame_of(data).cells["small"].dtype == np.int64
    assert frame_of(data).titles == ["Deaths"]


def test_stata_dates():
    dates = pd.to_datetime(["1851-12-30", "2020-08-15", None])
    units = {unit: unit for unit in ("tc", "td", "tw", "tm", "tq", "th", "ty")}
    table = pd.DataFrame(dict.fromkeys(units, dates))
    assert columns_of(dta(table, convert_dates=units)) == {
        "tc": days("1851-12-30", "2020-08-15", None),
        "td": days("1851-12-30", "2020-08-15", None),
        "tw": days("1851-12-31", "2020-08-18", None),
        "tm": days("1851-12-01", "2020-08-01", None),
        "tq": days("1851-10-01", "2020-07-01", None),
        "th": days("1851-07-01", "2020-07-01", None),
        "ty": [1851, 2020, None],
    }


def test_older_stata_files_take_a_code_page():
    stored = "Łódź".encode("cp1250").decode("latin-1")
    data = dta(pd.DataFrame({"town": np.array([stored], object)}))
    assert columns_of(data, encoding="cp1250") == {"town": ["Łódź"]}


# R


def test_r_keeps_the_meaning_of_its_classes():
    times, zone = r_text("POSIXct", "POSIXt"), r_text("Europe/Zurich")
    labels = r_vector("real", [1], names=r_text("Male"))
    table = r_frame(
        sex=r_vector("int", [2, None, 1], levels=r_text("M", "F"), class_=r_text("factor")),
        date=r_vector("real", [18265.5, None, -43464], class_=r_text("Date")),
        whole=r_vector("int", [18265, None, 0], class_=r_text("IDate", "Date")),
        time=r_vector("real", [18265 * 86400 - 3600, None, -3600], class_=times, tzone=zone),
        code=r_text("007", None, "Zoë"),
        deaths=r_vector("int", [9, None, 0]),
        down=r_sequence(3, 3, -1),
        haven=r_vector("real", [1, 9, None], labels=labels, class_=r_text("haven_labelled")),
    )
    assert columns_of(rds(table)) == {
        "sex": ["F", None, "M"],
        "date": days("2020-01-04", None, "1851-01-01"),
        "whole": days("2020-01-04", None, "1970-01-01"),
        "time": days("2020-01-04", None, "1970-01-01"),
        "code": ["007", None, "Zoë"],
        "deaths": [9, None, 0],
        "down": [3, 2, 1],
        "haven": ["Male", 9, None],
    }


def test_a_data_frame_is_chosen_from_a_workspace_or_a_list():
    first, second = (r_frame(n=r_vector("int", [number])) for number in (1, 2))
    workspace = b"RDX2\n" + rds(r_pairs({"cases": first, "note": r_text("x"), "deaths": second}))
    listed = rds(r_vector("list", [first, second], names=r_text("cases", "deaths")))
    for data in (workspace, listed):
        with pytest.raises(InputError, match=r"several tables: cases, deaths\..*member=cases"):
            frame_of(data)
        assert columns_of(data, member="deaths") == {"n": [2]}


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (r_text("a"), "no data frame"),
        (r_frame(a=r_vector("list", [r_text("x")])), "'a' holds a list"),
        (r_frame(a=r_vector("real", [2020.5], class_=r_text("yearmon"))), "class yearmon"),
        (r_frame(a=r_vector("real", [82800], class_=r_text("POSIXct"))), "without a time zone"),
        (r_frame(a=r_text("x"), b=r_text("x", "y")), "differ in length"),
        (r_frame(a=r_text(b"\xe9")), "--read encoding=cp1252"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_r_faults(item, message):
    with pytest.raises(InputError, match=message):
        frame_of(rds(item))


# Workbooks


@pytest.mark.parametrize("dates_1904", [False, True])
def test_xls_cells(dates_1904):
    rows = [[None, None, None], ["007", 7, 2.5], [dt.datetime(2020, 1, 4), "#N/A", None]]
    with opened(unpack(xls(rows, dates_1904), "file")) as sheets:
        assert sheets["Deaths"].corner(2, 2) == [[None, None], ["007", 7]]
        assert [sheet.is_visible for sheet in sheets.values()] == [True, False]
        assert repr(sheets["Deaths"].rows()) == repr(rows)


def container(stream, next_sector):
    """Return the OLE container of an .xls file, with one short stream in it."""

    def sector(*links):
        return struct.pack(f"<{len(links)}i", *links).ljust(512, b"\xff")

    def entry(name, kind, child, start):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xii4x", name, len(name), kind, 1, -1, -1, child, start, 64)

    header = struct.pack("<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, 2, 1, -2, 0, 0)
    header = (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + header).ljust(512, b"\xff")
    entries = (entry("Root Entry", 5, 1, 3) + entry(stream, 2, -1, 0)).ljust(512, b"\0")
    return header + sector(-3, -2, -2, -2) + entries + sector(next_sector) + bytes(512)


def test_locked_and_looping_workbooks():
    locked = zipped({"content.xml": "?", "META-INF/manifest.xml": "<manifest:encryption-data/>"})
    for data in (container("EncryptedPackage", -2), locked):
        with pytest.raises(InputError, match="protected by a password"):
            sheets_of(data)
    with pytest.raises(InputError, match="sectors form a loop"):
        sheets_of(container("Workbook", 0))


def test_ods_cells():
    commented = (
        '<table:table-cell office:value-type="string"><office:annotation><text:p>Check</text:p>'
        "</office:annotation><text:p>Nova<text:s/><text:span>Scotia</text:span></text:p>"
        "<text:p>2</text:p></table:table-cell>"
    )
    failed = (
        '<table:table-cell office:value-type="float" office:value="0" calcext:value-type="error">'
        "<text:p>#DIV/0!</text:p></table:table-cell>"
    )
    hidden = '<table:table table:name="{}" table:style-name="hidden">{}</table:table>'
    data = ods(
        ods_row(ods_cell(None, 16_384), repeats=2),
        "<table:table-header-rows>",
        ods_row(commented, "<table:covered-table-cell/>", failed),
        "</table:table-header-rows>",
        ods_row(ods_cell(7.0, 2), ods_cell(2.5), ods_cell(None, 16_000), repeats=2),
        ods_row(ods_cell("007"), ods_cell(dt.date(1851, 1, 4))),
        ods_row(ods_cell(None, 16_384), repeats=10**6),
        others=hidden.format("Working", "") + hidden.format("link", "<table:table-source/>"),
    )
    rows = [[None] * 3] * 2 + [["Nova Scotia\n2", None, "#DIV/0!"]] + [[7, 7, 2.5]] * 2
    rows += [["007", dt.datetime(1851, 1, 4), None]]
    with opened(unpack(data, "file")) as sheets:
        assert {key: it.is_visible for key, it in sheets.items()} == {"Deaths": 1, "Working": 0}
        assert repr(sheets["Deaths"].rows()) == repr(rows)
        assert sheets["Deaths"].corner(4, 1) == [row[:1] for row in rows[:4]]
        assert sheets["Working"].rows() == []


def test_damage_and_entities_within_an_xlsx_file(clean):
    archive = zipfile.ZipFile(io.BytesIO(data := xlsx(clean)))
    part = archive.getinfo("xl/worksheets/sheet1.xml")
    at = part.header_offset + part.compress_size
    parts = {name: archive.read(name) for name in archive.namelist()}
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    laughs = f'<!DOCTYPE a [<!ENTITY e0 "aaaaaaaaaa">{levels}]><a>&e9;</a>'
    for bad in (data[:at] + bytes(9) + data[at + 9 :], zipped(parts | {part.filename: laughs})):
        with pytest.raises(InputError, match="file is not a readable workbook"):
            sheets_of(bad)


def test_a_fault_of_the_caller_is_not_blamed_on_the_workbook(clean):
    with pytest.raises(KeyError), opened(unpack(xlsx(clean), "file")) as sheets:
        sheets["none"]


# Agencies' files


@pytest.mark.parametrize(
    ("file", "query", "column", "value"),
    [
        ("fso-monthly.px", ["2020", "Todesfälle im November"], "value", 9101),
        ("snc-weekly.dta", [2018, "male", 52, "65+"], "count", 634),
        ("sciensano.json", ["2020-04-08", "Wallonia", "85+", "M"], "DEATHS", 25),
    ],
)
def test_real_frames(file, query, column, value, shared):
    cells = read_frame(open_content(shared / "data/agency-files" / file)).cells
    chosen = (cells.drop(columns=column).astype(object) == query).all(axis=1)
    assert cells.loc[chosen, column].tolist() == [value]


def test_real_workbooks(shared):
    with opened(open_content(shared / "data/agency-files/nisra-2020.xls")) as sheets:
        assert sheets["Table 1"].rows()[5][:3] == [1, dt.datetime(2020, 1, 10), 395]
    with opened(open_content(shared / "data/agency-files/austria-pop.ods")) as sheets:
        rows = sheets["Ö"].rows()
        assert (rows[4][0], rows[4][rows[1].index(2021)]) == ("0 Jahre", 81970)
        assert len(sheets) == 11
