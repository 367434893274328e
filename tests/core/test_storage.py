import zipfile
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

from netsim.core import storage
from netsim.core.arrays import Floats, Texts
from netsim.core.clock import DayType
from netsim.core.errors import InputError
from netsim.tables.settings import TableSettings


class Pair(NamedTuple):
    day: DayType
    values: Floats


@dataclass(frozen=True)
class Thing:
    ids: Texts
    matrix: sparse.csr_array
    pairs: tuple[Pair, ...]
    by_name: dict[str, Floats]
    settings: TableSettings
    limit: float
    absent: Pair | None = None


@pytest.fixture
def saved(tmp_path):
    thing = Thing(
        np.array(["007", "Töölö"], object),
        sparse.csr_array([[0, 2.5], [1, 0]]),
        (Pair(DayType.SUNDAY, np.array([1.5, np.nan], np.float16)),),
        {"a": np.arange(3)},
        TableSettings(day_first=True),
        np.inf,
    )
    storage.save(thing, tmp_path / "thing.zip", kind="thing", version=2)
    return tmp_path / "thing.zip"


def test_every_kind_of_field_comes_back(saved):
    thing = storage.load(Thing, saved, kind="thing", version=2)
    assert thing.ids.tolist() == ["007", "Töölö"]
    assert thing.matrix.toarray().tolist() == [[0, 2.5], [1, 0]]
    assert thing.pairs[0].day is DayType.SUNDAY
    np.testing.assert_array_equal(thing.pairs[0].values, np.float16([1.5, np.nan]), strict=True)
    assert thing.by_name["a"].tolist() == [0, 1, 2]
    assert (thing.settings.day_first, thing.limit, thing.absent) == (True, np.inf, None)


def test_a_newer_format_or_another_kind_is_refused(saved):
    with pytest.raises(InputError, match=r"version 2.*Upgrade"):
        storage.load(Thing, saved, kind="thing", version=1)
    with pytest.raises(InputError, match="holds a thing, not a model"):
        storage.load(Thing, saved, kind="model", version=2)


def test_a_cut_file_is_called_damaged(saved):
    whole = saved.read_bytes()
    for size in range(0, len(whole), 97):
        saved.write_bytes(whole[:size])
        with pytest.raises(InputError, match="damaged"):
            storage.load(Thing, saved, kind="thing", version=2)


def test_a_flipped_byte_is_refused_or_harmless(saved):
    whole = saved.read_bytes()
    for at in range(len(whole)):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            thing = storage.load(Thing, saved, kind="thing", version=2)
        except InputError:
            continue
        assert (thing.by_name["a"].tolist(), thing.ids[0]) == ([0, 1, 2], "007")


def test_a_pickled_array_is_never_opened(saved, tmp_path):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "new.zip", "w") as new:
        for name in old.namelist():
            with new.open(name, "w") as file:
                if name.endswith("by_name/a.npy"):
                    np.save(file, np.array([{}], object), allow_pickle=True)
                else:
                    file.write(old.read(name))
    with pytest.raises(InputError, match="damaged"):
        storage.load(Thing, tmp_path / "new.zip", kind="thing", version=2)
