import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.core.errors import InputError
from netsim.tables.matrix import read_matrix, write_matrix
from netsim.tables.settings import TableSettings

ZONES = np.array(["007", "7", "=Töölö"], object)
TRIPS = np.array([[0, 1.5, 2], [3, 0, 0], [0, 4, 5]])
TNTP = "<NUMBER OF ZONES> 2\n<END OF METADATA>\n~ Note\nOrigin 1\n 1 : 0.0; 2 : 5;\nOrigin 2\n1:7;"


def pairs(source, **form):
    table = read_matrix(source, settings=TableSettings(**form))
    return {o + d: n for o, d, n in zip(*(table[c] for c in table.columns), strict=True)}


@pytest.mark.parametrize(
    ("name", "square"),
    [("a.omx", False), ("a.csv", False), ("a.csv", True), ("a.parquet", True), ("a.xlsx", True)],
)
def test_each_layout_comes_back_by_zone_id(tmp_path, name, square):
    write_matrix(ZONES, {"trips": TRIPS}, tmp_path / name, square=square)
    expected = {ZONES[o] + ZONES[d]: TRIPS[o, d] for o, d in np.argwhere(TRIPS)}
    assert pairs(tmp_path / name) == expected


def test_a_square_is_paired_by_id_and_loses_its_totals(tmp_path):
    (tmp_path / "a.csv").write_text("Morning\n;b;a;Total\na;1,5;-;1,5\nb;;2;2\nTotal;1,5;2;3,5\n")
    assert pairs(tmp_path / "a.csv") == {"ab": 1.5, "ba": 2}
    frame = pd.DataFrame([[1.5, 0], [0, 2]], index=["a", "b"], columns=["b", "a"])
    assert pairs(frame) == {"ab": 1.5, "ba": 2}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tntp(tmp_path, encoding):
    (tmp_path / "a_trips.tntp").write_text(TNTP, encoding)
    assert pairs(tmp_path / "a_trips.tntp") == {"12": 5, "21": 7}


def test_packed_tntp(tmp_path):
    (tmp_path / "a_trips.tntp.gz").write_bytes(gzip.compress(TNTP.encode()))
    assert pairs(tmp_path / "a_trips.tntp.gz") == {"12": 5, "21": 7}


def test_a_long_table_keeps_its_times():
    frame = pd.DataFrame([[1, 2, "08:00", "09:00", 5]])
    frame.columns = ["o_zone_id", "d_zone_id", "start", "end", "volume"]
    table = read_matrix(frame)
    assert (table["start"][0], table["end"][0], table["trips"][0]) == (28_800, 32_400, 5)


def test_omx_follows_its_specification_and_asks_what_it_cannot_tell(tmp_path):
    path = tmp_path / "a.omx"
    write_matrix(np.array(["9", "4"], object), {"am": np.eye(2), "pm": 2 * np.eye(2)}, path)
    with pytest.raises(InputError, match=r"am, pm\. Set `sheet`"):
        read_matrix(path)
    assert pairs(path, sheet="pm") == {"99": 2, "44": 2}
    with h5py.File(path, "r+") as file:
        assert file.attrs["OMX_VERSION"] == b"0.2"
        assert file.attrs["SHAPE"].tolist() == [2, 2]
        assert file["lookup/zone_id"][:].tolist() == [9, 4]
        del file["lookup/zone_id"]
    with pytest.raises(InputError, match="never paired by position"):
        pairs(path, sheet="pm")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "origin,destination,trips\na,b,-1\n", "row 2, column trips"),
        ("a.csv", "origin,destination,trips\na,,1\n", "the zone is blank"),
        ("a.csv", "von,nach,n\na,b,1\n", "no column origin"),
        ("a.csv", "zone,a,b\na,0,1\nb,x,0\n", "row 3: 'x' is not a number"),
        ("a.csv", "zone,a,b\na,0,1\nb,1,0\nb,1,0\n", "two rows for zone 'b'"),
        ("a.tntp", TNTP[:-2], "row 7"),
        ("a.omx", "text", "damaged"),
    ],
)
def test_a_message_names_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / name)


@settings(max_examples=100)
@given(st.sampled_from(["a.omx", "a.csv", "a.tntp"]), st.floats(0, 1), st.binary(max_size=2))
def test_cut_and_scrambled_matrices_give_trips_or_a_message(tmp_path_factory, name, place, noise):
    path = tmp_path_factory.getbasetemp() / name
    if name == "a.tntp":
        path.write_text(TNTP)
    else:
        write_matrix(ZONES, {"trips": TRIPS}, path, square=True)
    data = path.read_bytes()
    at = int(place * len(data))
    path.write_bytes(data[:at] + (noise and noise + data[at + len(noise) :]))
    try:
        assert (read_matrix(path)["trips"] >= 0).all()
    except InputError as error:
        assert name in str(error)
