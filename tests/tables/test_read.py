import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.tables import sources
from netsim.tables.formats import Upload
from netsim.tables.positions import read_positions
from netsim.tables.read import Column, read_table
from netsim.tables.settings import TableSettings

COLUMNS = (
    Column("site_id", "text", ("station",)),
    Column("time", "time"),
    Column("speed", "number"),
    Column("open", "flag", required=False),
)
ROWS = [
    ["site_id", "time", "speed", "open"],
    ["007", "2026-05-20 08:30", "12.5", "true"],
    ["Töölö", "2026-05-21 00:00", "1234", "false"],
    ["NA", "2026-05-21 17:05", "", "true"],
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
TIMES = [dt.datetime.fromisoformat(row[1]) for row in ROWS[1:]]
FRAME = pd.DataFrame(
    {
        "site_id": ["007", "Töölö", "NA"],
        "time": TIMES,
        "speed": [12.5, 1234, np.nan],
        "open": [True, False, True],
    }
)


def assert_clean(table):
    assert table["site_id"].tolist() == ["007", "Töölö", "NA"]
    assert table["time"].tolist() == [time.replace(tzinfo=dt.UTC).timestamp() for time in TIMES]
    np.testing.assert_array_equal(table["speed"], [12.5, 1234, np.nan])
    assert table["open"].tolist() == [True, False, True]


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in parts.items():
            archive.writestr(name, contents)
    return data.getvalue()


def workbook():
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Survey")
    for row in (["Spring survey"], [], ROWS[0], [7, TIMES[0], 12.5, True]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    sheet.append(["Töölö", TIMES[1], 1234, False])
    sheet.append(["NA", TIMES[2], None, True])
    book.save(data)
    return data.getvalue()


SAVED = {
    "plain": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "a stray cp1252 letter": ("ö,\n\n" + CLEAN).encode().replace("ö".encode(), b"\xf6", 1),
    "padding": CLEAN.replace("007", "007\0").encode() + b"\x1a",
    "units": CLEAN.replace("007", ",,km/h,\n007").encode(),
    "code fence": f"```csv\n{CLEAN}```\n".encode(),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.strip().encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "pipes": CLEAN.replace(",", "|").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "declared separator": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "thousands": CLEAN.replace("1234", '"1,234"').encode(),
    "spaces and quotes": "".join(", ".join(f'"{c}"' for c in row) + "\n" for row in ROWS).encode(),
    "header's case": CLEAN.replace("site_id,time", " Site ID,TIME ").encode(),
    "alias": CLEAN.replace("site_id", "Station").encode(),
    "title": ("Survey, spring 2026\nTime:,morning\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "trailing separators": CLEAN.replace("e\n", "e,,\n").encode(),
    "comment and footnotes": (
        CLEAN.replace("NA,", "# recounted\nNA,") + "Total,,1246.5,\nSource: the city\n"
    ).encode(),
    "header repeated": CLEAN.replace("NA,", ",".join(ROWS[0]) + "\nNA,").encode(),
    "spreadsheet's text": CLEAN.replace("007", '"=""007"""').replace(",,", ",#N/A,").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a.csv": CLEAN}),
    "workbook": workbook(),
    "parquet": FRAME.to_parquet(),
}


@pytest.fixture
def read(tmp_path):
    def read(contents, wanted=COLUMNS, job=None, skip_bad=False, **form):
        path = tmp_path / "a.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, wanted, settings=TableSettings(**form), skip_bad=skip_bad, job=job)

    return read


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, way):
    assert_clean(read(SAVED[way]))


def test_an_upload_reads_like_its_file_but_is_never_unpacked():
    assert_clean(read_table(Upload("the body", SAVED["decimal commas"]), COLUMNS))
    with pytest.raises(InputError, match="the body"):
        read_table(Upload("the body", SAVED["gzip"]), COLUMNS)


def test_a_batch_may_keep_its_one_good_row():
    batch = Upload("the body", b"site_id,speed\na,fast\nb,slow\nc,3\n")
    table = read_table(batch, COLUMNS[::2], skip_bad="always")
    np.testing.assert_array_equal(table["speed"], [np.nan, np.nan, 3])


def test_a_frame_reads_like_its_file():
    assert_clean(read_table(FRAME, COLUMNS))
    assert_clean(read_table(FRAME.set_index("time").astype({"site_id": "category"}), COLUMNS))


def test_lists_patterns_and_folders_join_their_files(tmp_path):
    folder = tmp_path / "survey [2026]"
    folder.mkdir()
    FRAME[:1].to_csv(folder / "day1.csv", index=False)
    FRAME[1:].to_parquet(folder / "day2.parquet")
    (folder / "~$day1.csv").write_text("Excel's lock")
    for source in (folder, folder / "*day*", sorted(folder.glob("day*"))):
        assert_clean(table := read_table(source, COLUMNS))
    assert "day2.parquet, row 2, column speed: Why?" in str(table.error(2, "speed", "Why?"))


def test_ids_stay_text_whatever_their_type():
    frame = pd.DataFrame({"a": [7, 12], "b": [7.0, np.nan], "c": ["07", 7], "d": [2**62 + 1] * 2})
    table = read_table(frame, [Column(name, "text") for name in frame])
    assert [table[name].tolist() for name in "abc"] == [["7", "12"], ["7", ""], ["07", "7"]]
    assert table.coded("d").labels.tolist() == [str(2**62 + 1)]


def test_another_script_is_guessed_with_a_warning_or_named(read):
    text = "site_id\nТверская улица\nЛенинградский проспект\nСадовое кольцо\n"
    job = Job()
    assert read(text.encode("cp1251"), COLUMNS[:1], job)["site_id"][0] == "Тверская улица"
    assert "`encoding`" in job.notes[0].text
    assert read(text.encode("koi8-r"), COLUMNS[:1], encoding="koi8-r")["site_id"][2][0] == "С"


def test_a_scenario_maps_and_joins_columns(read):
    text = "Knoten,Arm,Tag,Stunde,v\n12,N,20.05.2026,8,50\n"
    mapping = {"site_id": ["knoten", "arm"], "time": ["Tag", "Stunde"], "speed": "v"}
    table = read(text, columns=mapping)
    assert table["site_id"][0] == "12|N"
    assert table["time"][0] == dt.datetime(2026, 5, 20, 8, tzinfo=dt.UTC).timestamp()
    assert_clean(read(CLEAN, columns=mapping))
    with pytest.raises(InputError, match="Use one of: site_id, time"):
        read(text, columns={"sight": "Knoten"})


def test_one_error_names_every_bad_column_by_the_rows_of_the_file(read):
    with pytest.raises(InputError) as error:
        read("A title\n\n" + CLEAN.replace("1234", "fast").replace("2026-05-21 17:05", "soon"))
    first, second = str(error.value).splitlines()
    assert "a.csv, row 5, column speed: 'fast' is not a number" in first
    assert "a.csv, row 6, column time: 'soon' is not a date" in second


def test_a_feed_skips_a_few_bad_cells_but_not_a_bad_column(read):
    job = Job()
    text = CLEAN.replace("1234", "inf")
    assert np.isnan(read(text, job=job, skip_bad=True)["speed"][1])
    assert [note.kind for note in job.notes] == ["warning"]
    with pytest.raises(InputError, match="rows 2 and 3, column speed"):
        read(text.replace("12.5", "slow"), skip_bad=True)


@pytest.mark.parametrize(
    ("cells", "separator", "decimal", "numbers"),
    [
        (["1.234,5", "7"], ";", None, [1234.5, 7]),
        (["1 234,5", "−7"], ";", None, [1234.5, -7]),
        (["1.234", "0.5"], ";", None, [1.234, 0.5]),
        (["1.234", "1.234.567"], ";", None, [1234, 1234567]),
        (["1,234", "12"], ";", None, [1.234, 12]),
        (["1'234.5", "1E+03"], "\t", None, [1234.5, 1000]),
        (["1.087", "930", "12"], ",", None, [1087, 930, 12]),
        (["1,087", "930", "12"], ";", None, [1087, 930, 12]),
        (["1.5", "930", "12"], ",", None, [1.5, 930, 12]),
        (["1.234", "12"], ";", ",", [1234, 12]),
        (["1.234", "12"], ";", ".", [1.234, 12]),
    ],
)
def test_decimal_marks(read, cells, separator, decimal, numbers):
    text = "".join(f"x{separator}{cell}\n" for cell in ["speed", *cells])
    assert read(text, COLUMNS[2:3], decimal=decimal)["speed"].tolist() == numbers


def test_another_column_settles_a_decimal_mark(read):
    columns = Column("a", "number"), Column("b", "number")
    assert read("a;b\n1.234;0,5\n", columns)["a"][0] == 1234


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        (CLEAN.replace("speed", "sped"), "no column speed. Is it 'sped'?"),
        (CLEAN.replace("open", "Speed"), "two columns named speed"),
        (CLEAN.replace("12.5", "12,5"), "row 2 has more cells"),
        (CLEAN.replace("false", '"false'), "row 3: a quotation mark never closes"),
        (CLEAN.replace("Töölö", '"Töölö'), "row 3: a quotation mark never closes"),
        (CLEAN.replace(",", ";").replace("12.5", "1.250"), "row 2.*`decimal`"),
        (CLEAN.replace("false", "maybe"), "neither true nor false"),
        ('{"rows": []}', "is not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or locked workbook"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "archive of 2 files"),
        (SAVED["gzip"][:-9], "cut short"),
        (SAVED["parquet"][:-9], "cut short"),
        (FRAME.assign(speed=[[1], [2], [3]]).to_parquet(), "cannot be read as number"),
        (zipped({"[Content_Types].xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "XML entities"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_message_names_the_cause(read, contents, message):
    with pytest.raises(InputError, match=message):
        read(contents)


def test_absent_files_and_wrong_settings_are_named(read, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv", COLUMNS)
    with pytest.raises(InputError, match="matches no table"):
        read_table(tmp_path / "*.tsv", COLUMNS)
    with pytest.raises(InputError, match="one of: Sheet, Survey"):
        read(SAVED["workbook"], sheet="Counts")
    with pytest.raises(InputError, match="Unknown encoding"):
        read(CLEAN, encoding="klingon")


def test_sizes_past_the_limits_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match="more than 50 MB"):
        read(gzip.compress(b"0" * 60_000_000, 6))
    with pytest.raises(InputError, match="20,000 columns"):
        read("a," * 30_000 + "\n")
    monkeypatch.setattr(sources, "MAX_ROWS", 2)
    for way in ("plain", "parquet"):
        with pytest.raises(InputError, match="The limits are 2 rows"):
            read(SAVED[way])


def test_parquet_with_nulls_in_many_row_groups(tmp_path):
    ids = ["b", None, "a", "b", "c"]
    pq.write_table(pa.table({"site_id": ids}), tmp_path / "a.parquet", row_group_size=2)
    table = read_table(tmp_path / "a.parquet", COLUMNS[:1])
    assert table["site_id"].tolist() == [text or "" for text in ids]


@settings(max_examples=250)
@given(
    way=st.sampled_from(sorted(SAVED)),
    kept=st.floats(0, 1),
    edits=st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=4),
)
def test_cut_and_scrambled_files_give_a_table_or_a_message(tmp_path_factory, way, kept, edits):
    data = bytearray(SAVED[way])
    for place, noise in edits:
        data[(at := int(place * len(data))) : at + 1] = noise
    path = tmp_path_factory.getbasetemp() / "scrambled.csv"
    path.write_bytes(data if edits else data[: int(kept * len(data))])
    try:
        table = read_table(path, COLUMNS)
    except InputError as error:
        assert "scrambled.csv" in str(error)
    else:
        assert {len(table[name]) for name in ("site_id", "time", "speed")} == {len(table)}


HELSINKI = np.array([24.9, 25.0]), np.array([60.1, 60.2])


def positions(lon, lat, near=None, **form):
    columns = Column("lon", "number"), Column("lat", "number")
    table = read_table(
        pd.DataFrame({"lon": lon, "lat": lat}), columns, settings=TableSettings(**form)
    )
    return np.array(read_positions(table, near=near, job=Job()))


def test_swapped_coordinates_are_put_right():
    np.testing.assert_array_equal(
        positions([60.17, 0], [24.94, 0], HELSINKI), [[24.94, np.nan], [60.17, np.nan]]
    )
    assert positions([37.8], [-122.4]).ravel().tolist() == [-122.4, 37.8]
    assert positions([24.94], [60.17], HELSINKI).ravel().tolist() == [24.94, 60.17]


def test_projected_coordinates_need_their_system():
    with pytest.raises(InputError, match="set `crs`"):
        positions([500_000], [6_670_000])
    assert positions([500_000], [6_670_000], crs="EPSG:3067")[0] == pytest.approx(27)
