"""One table, saved as people and spreadsheets save it."""

import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudnet_env import InputError
from cloudnet_env.traces import read_trace

pytestmark = pytest.mark.usefixtures("following_hints")

TIMES = [datetime(2023, 5, 13, 22) + timedelta(hours=i) for i in range(4)]
VALUES = [[1234.5, 7.0], [-0.25, 1200000.0], [18.125, 0.0], [2000.0, 31.0]]
NAMES = ("Zürich", "South east")
CLEAN = "time,Zürich,South east\n" + "".join(
    f"{time:%Y-%m-%d %H:%M},{a},{b}\n" for time, (a, b) in zip(TIMES, VALUES, strict=True)
)
HEADER, *ROWS = CLEAN.splitlines()


def rewritten(delimiter=",", number=str, time="%Y-%m-%d %H:%M"):
    rows = [[f"{t:{time}}", *map(number, row)] for t, row in zip(TIMES, VALUES, strict=True)]
    return "\n".join(delimiter.join(row) for row in [["time", *NAMES], *rows])


def grouped(separator, mark):
    return lambda value: f"{value:,}".translate(str.maketrans({",": separator, ".": mark}))


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


CELLS = [["time", *NAMES], *([t, *row] for t, row in zip(TIMES, VALUES, strict=True))]
LONG = [f"{t},{n},{v}" for t, *row in CELLS[1:] for n, v in zip(NAMES, row, strict=True)]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "xlsx": workbook(Notes=[["About this file"]], Data=[["Prices"], [], *CELLS]),
    "xlsx gzip": gzip.compress(workbook(Data=CELLS)),
    "declared delimiter": "sep=|\n" + rewritten("|"),
    "decimal commas": rewritten(";", grouped("", ",")),
    "thousands points": rewritten(";", grouped(".", ",")),
    "thousands spaces": rewritten("\t", grouped("\u202f", ",")),
    "thousands apostrophes": rewritten(";", grouped("'", ".")),
    "thousands commas": rewritten(",", lambda value: f'"{value:,}"'),
    "currency": rewritten(",", lambda v: f"${v}" if v >= 0 else f"(${-v})"),
    "exponents and minus signs": rewritten(",", lambda v: f"{v:.6E}".replace("-", "−", v < 0)),
    "titles": 'Prices, by hour\n2023-06-01\nExported,2023-06-01,\n\n"Unit: €",,\n' + CLEAN,
    "units row": "\n".join([HEADER, "UTC,EUR,EUR", *ROWS]),
    "footers": CLEAN + "\nTotal,3252.375,1200038\nSource: our meters, 2023\n",
    "comments": "\n".join(["# made by hand", HEADER, ROWS[0], "# checked", *ROWS[1:]]),
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty and text columns": "\n".join([f",{HEADER},note,"] + [f",{r},fine," for r in ROWS]),
    "row numbers": "\n".join([f",{HEADER}"] + [f"{i},{row}" for i, row in enumerate(ROWS)]),
    "stray spaces": CLEAN.replace(",", " ,  ").replace("South east", "South\xa0 east "),
    "shuffled": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[3], ROWS[1]]),
    "header repeated": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "row repeated": CLEAN + ROWS[1],
    "long": "\n".join(["time,site,value", *LONG[::-1]]),
    "transposed": "\n".join(",".join(map(str, row)) for row in zip(*CELLS, strict=True)),
    "day first": rewritten(time="%d/%m/%Y %H:%M"),
    "month first, AM/PM": rewritten(time="%m/%d/%Y %I:%M:%S %p"),
    "month names": rewritten(time='"%a, %d %b %Y %H:%M:%S GMT"'),
    "compact": rewritten(time="%Y%m%dT%H%M%SZ"),
    "date and clock": rewritten(time="%d.%m.%Y,%H:%M").replace("time", "Date,Time"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_as_the_clean_file(read, form):
    trace = read(FORMS[form], series=["zürich", " SOUTH EAST"])
    assert trace.names == NAMES
    assert trace.values.tolist() == VALUES
    assert trace.times.tolist() == TIMES
    assert read(FORMS[form]).values.shape == (4, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (CLEAN.replace("-0.25", "about 3"), "row 3: 'about 3' in the column 'Zürich'"),
        (CLEAN.replace("-0.25", "inf"), "row 3: 'inf'"),
        (CLEAN.replace("-0.25", "1e400"), "row 3: '1e400'"),
        (CLEAN.replace("-0.25", "1_0"), "row 3: '1_0'"),
        (CLEAN.replace("-0.25", "-0,25"), "row 3: the row has 4 cells"),
        (CLEAN.replace("-0.25", '"-0,25"'), "row 3: '-0,25'"),
        (CLEAN.replace("-0.25", '"-0.25'), "row 3: a quote is not closed"),
        (CLEAN.replace("-0.25", "1.2 K"), "row 3: the column 'Zürich' mixes units"),
        (CLEAN.replace("-13 23", "-32 23"), "row 3: '2023-05-32 23:00' is not a time"),
        (CLEAN.replace("2023-05-13 23:00", ""), "row 3: there is no time"),
        (CLEAN + "2023-05-", "row 6"),
        (CLEAN.replace("South east", "zürich"), "2 columns named 'Zürich'"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), "row 1: the text is not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (workbook(A=CELLS, B=CELLS), "several sheets"),
        ('{"time": [1, 2', "line 1: the JSON is not valid"),
        ("<!DOCTYPE html>\n<html>", "is HTML"),
        (b"\xd0\xcf\x11\xe0" + bytes(40), "old or encrypted Excel"),
        ("time,a,\n2024-05-13,1,5\n2024-05-14,2,", "column 3 has numbers but no header"),
        ("time,a\n2024-05-13,1.5K req/s\n2024-05-14,2K req/s", "is abbreviated"),
        ("2024-05-13,oops\n2024-05-14,2\n2024-05-15,2", "row 1: the row has a time, but words"),
        ("price\n1,5\n2,5\n", "decimal marks"),
        ("time,v\nMay 13 22:00,1\nMay 13 23:00,2\n", "not a full date"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_number_that_may_be_either_is_settled_by_the_option_or_a_neighbour(read, refusal):
    text = "time;a\n2024-01-01;1.234\n2024-01-02;12"
    assert "decimal='point' or decimal='comma'" in refusal(text)
    assert read(text, decimal=",").values[0, 0] == 1234
    assert read(text, decimal="point").values[0, 0] == 1.234
    assert read("time;a;b\n2024-01-01;1.234;0,5\n2024-01-02;12;1").values[0, 0] == 1234


def test_options_settle_the_layout(read):
    text = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    assert read(text, encoding="cp1251").names[0] == "Москва"
    assert read("1 2\n3 4\n", delimiter="space").values.tolist() == [[1, 2], [3, 4]]
    assert read("10,20\n1,2\n3,4\n", header_row=1).names == ("10", "20")
    halves = workbook(A=CELLS[:3], B=CELLS[:1] + CELLS[3:])
    assert read(halves, sheet="b").values.tolist() == VALUES[2:]
    assert read(halves, sheet="all").values.tolist() == VALUES


def test_a_header_of_two_rows_names_the_series_by_both(read):
    trace = read([",North,,South,", "time,buy,sell,buy,sell", "2024-01-01,1,2,3,4"])
    assert trace.names == ("North buy", "North sell", "South buy", "South sell")


def test_numbers_that_only_resemble_times_stay_values(read):
    trace = read(["date,bytes per day", "2024-01-01,1700000000", "2024-01-02,1700086400"])
    assert trace.values[:, 0].tolist() == [1700000000, 1700086400]
    assert read("time,he,dst,id\n2024-01-01,900,2,70\n2024-01-02,800,3,9").values.shape == (2, 3)
    assert read("views,clicks\n45000,1\n45001,2").times is None


def test_data_frames_are_read_like_files():
    index = pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Asia/Kolkata")
    frame = pd.DataFrame(VALUES, index=index, columns=NAMES)
    long = frame.rename_axis("when").reset_index().melt("when")
    for source in (frame, long, [frame[2:], frame[:2]], read_trace(frame).to_frame()):
        trace = read_trace(source, series=list(NAMES))
        assert trace.values.tolist() == VALUES
        assert trace.times.tolist() == TIMES
    assert read_trace(pd.Series([3, 4])).values.tolist() == [[3], [4]]
    with pytest.raises(InputError, match="not from ndarray"):
        read_trace(np.ones(3))


@settings(max_examples=60)
@given(
    cents=st.lists(st.integers(-(10**10), 10**10), min_size=2, max_size=6),
    digits=st.integers(0, 4),
    style=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    delimiter=st.sampled_from(";\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_are_read_exactly_or_the_decimal_mark_is_asked_for(
    tmp_path_factory, cents, digits, style, delimiter, encoding
):
    values = [cent / 10**digits for cent in cents]
    marks = str.maketrans({",": style[0], ".": style[1]})
    cells = [f"{value:,.{digits}f}".translate(marks) for value in values]
    rows = [f"2024-01-{day:02}{delimiter}{cell}" for day, cell in enumerate(cells, 1)]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("\n".join([f"date{delimiter}v", *rows]), encoding)
    try:
        trace = read_trace(path, missing="none")
    except InputError as error:
        assert "no other number tells which" in str(error)
        trace = read_trace(path, decimal=style[1], missing="none")
    assert trace.values[:, 0].tolist() == values


@settings(max_examples=150)
@given(
    form=st.sampled_from(["clean", "long", "date and clock", "titles", "transposed", "day first"]),
    edits=st.lists(
        st.tuples(st.integers(0, 250), st.integers(0, 9), st.text('019,;:"-./ \nZe#', max_size=3)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_mangled_file_gives_numbers_or_a_message_and_never_a_crash(tmp_path_factory, form, edits):
    text = FORMS[form]
    for place, length, new in edits:
        place %= len(text)
        text = text[:place] + new + text[place + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text, "utf-8")
    try:
        assert np.isfinite(read_trace(path).values).all()
    except InputError as error:
        assert "mangled.csv" in str(error)
