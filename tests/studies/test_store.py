import json
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import pytest

from netsim.core.errors import InputError
from netsim.report.study import study_page
from netsim.studies.store import Store
from netsim.studies.study import Study
from tests.studies.builders import assert_identical, experiment_of, store_of, study_of

SAMPLE = Path(__file__).parents[1] / "samples" / "study-1"


def test_a_finished_study_is_extended_as_if_it_had_run_through(tmp_path):
    study_of(replications=7, out=tmp_path)
    assert len(Study.load(tmp_path).rows) == 7
    assert_identical(study_of(replications=20, out=tmp_path), study_of(replications=20))
    assert_identical(Study.load(tmp_path), study_of(replications=20))


def test_rows_written_after_the_last_checkpoint_are_ignored(tmp_path):
    study_of(replications=7, out=tmp_path)
    with (tmp_path / "study" / "replications.bin").open("ab") as log:
        log.write(b"half a row")
    assert_identical(study_of(replications=9, out=tmp_path), study_of(replications=9))


def test_another_study_does_not_overwrite_it_unless_told_to(tmp_path):
    study_of(replications=5, out=tmp_path)
    with pytest.raises(
        InputError, match=r"holds 5 replications of a study with another.*--restart"
    ):
        study_of(replications=5, seed=1, out=tmp_path)
    assert_identical(Study.load(tmp_path), study_of(replications=5))
    study_of(replications=3, seed=1, out=tmp_path, restart=True)
    assert_identical(Study.load(tmp_path), study_of(replications=3, seed=1))


@pytest.mark.parametrize("name", ["design.zip", "checkpoint.zip", "replications.bin"])
def test_a_damaged_file_is_refused_by_name(tmp_path, name):
    file = shutil.copytree(SAMPLE, tmp_path / "copy") / "study" / name
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Study.load(tmp_path / "copy")


def test_a_newer_study_is_refused(tmp_path):
    (tmp_path / "study").mkdir()
    with zipfile.ZipFile(tmp_path / "study" / "design.zip", "w") as archive:
        archive.writestr("index.json", json.dumps({"kind": "study", "format_version": 2}))
    with pytest.raises(InputError, match=r"format version 2.*Upgrade netsim"):
        Study.load(tmp_path)


def test_a_study_of_the_first_format_still_opens():
    found = Study.load(SAMPLE)
    assert found.cases()["case"].tolist() == ["as given", "Roadworks"]
    assert found.links()["flow_vph_base"].tolist() == [400, 400, 0, 0, 400, 400]
    assert found.links()["flow_vph_mean"][0] == pytest.approx(403.620262)
    assert found.measures()["mean"][4] == pytest.approx(242.172153)
    assert (len(found.rows), len(found.trips()), len(found.closures())) == (8, 2, 1)
    assert "Which input matters most" in study_page(found).html()


def test_memory_does_not_grow_with_the_replications(tmp_path):
    experiment = experiment_of()
    store, result, held = Store.open(experiment.design, tmp_path), experiment.replicate(0), []
    tracemalloc.start()
    for count in (20, 1000):
        for _ in range(count):
            store.add(result)
        store.checkpoint()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 1000 * experiment.design.row.itemsize / 2
    assert len(store.rows()) == 1020


def test_a_folder_with_more_than_is_asked_for_runs_nothing(tmp_path):
    store_of(replications=6, out=tmp_path)
    assert store_of(replications=2, out=tmp_path).progress.tried == 6
