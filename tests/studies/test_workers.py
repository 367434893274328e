"""One seed gives the same bits however the replications are run."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from distributed import Client

import netsim
from netsim.core.errors import InputError, NetsimError
from netsim.report.study import study_page
from netsim.studies.design import Failure
from netsim.studies.engine import report_shortfalls
from netsim.studies.study import Study
from netsim.studies.workers import InProcess, WorkerLostError, in_order
from tests.studies.builders import FragileFork, assert_identical, experiment_of, store_of, study_of

REPLICATIONS = 120
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def study(helsinki):
    model, at = netsim.Model.load(helsinki[0]), helsinki[1]

    def run(replications=REPLICATIONS, **options):
        return netsim.study(model, at=at, seed=7, replications=replications, **options)

    return run


@pytest.fixture(scope="module")
def on_one_worker(study):
    return study(workers=1)


@pytest.fixture
def spawn(tmp_path):
    """Start Python processes in an empty folder, and end them afterwards."""
    started = []

    def start(*words):
        command = [sys.executable, *map(str, words)]
        started.append(psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def local_workers(parent):
    return [p for p in parent.children() if "netsim.studies.processes" in p.cmdline()]


def after_replication(number, action):
    """A job that acts once that many replications are in."""

    class Meddler(netsim.Job):
        def track(self, items, label):
            for index, item in enumerate(items):
                if label == "replications" and index == number:
                    action()
                yield item

    return Meddler()


def test_two_workers(study, on_one_worker):
    seen = []
    job = after_replication(20, lambda: seen.extend(local_workers(psutil.Process())))
    assert_identical(study(workers=2, job=job), on_one_worker)
    assert len(seen) == 2
    assert not local_workers(psutil.Process())


def test_a_killed_worker(study, on_one_worker):
    job = after_replication(20, lambda: local_workers(psutil.Process())[0].kill())
    assert_identical(study(workers=2, job=job), on_one_worker)


def test_a_killed_study_leaves_no_workers_and_resumes(study, helsinki, spawn, tmp_path):
    out, (model, at) = tmp_path / "out", helsinki
    flags = "--at", at, "--seed", 7, "--replications", 10**6, "--workers", 2, "--out", out
    command = spawn("-m", "netsim", "study", model, *flags)
    wait_until(lambda: (out / "study" / "design.zip").exists() and len(Study.load(out).rows))
    workers = local_workers(command)
    command.kill()
    command.wait()

    def gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(workers) == 2
    wait_until(lambda: all(map(gone, workers)))
    kept, job = len(Study.load(out).rows), netsim.Job()
    resumed = study(kept + 20, workers=1, out=out, job=job)
    assert f"It went on from {kept:,} earlier replications." in [note.text for note in job.notes]
    assert_identical(resumed, study(kept + 20, workers=1))


def test_a_dask_cluster_even_if_it_loses_a_worker(study, on_one_worker, spawn, tmp_path):
    file = tmp_path / "scheduler.json"
    spawn("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    flags = *LOOPBACK, "--no-nanny", "--nthreads", 2, "--local-directory", tmp_path
    workers = [spawn("-m", "dask", "worker", address, *flags) for _ in range(2)]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=300)
        assert_identical(study(scheduler=address), on_one_worker)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        job = after_replication(20, workers[0].kill)
        assert_identical(study(scheduler=address, job=job), on_one_worker)
        [left] = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        assert not [name for name in left if "netsim" in name]


def test_threads_may_share_an_experiment():
    experiment = experiment_of()
    with ThreadPoolExecutor(4) as pool:
        shared = [each.links.tobytes() for each in pool.map(experiment.replicate, range(200))]
    assert shared == [experiment.replicate(number).links.tobytes() for number in range(200)]


def test_an_address_that_is_none_is_explained(study):
    with pytest.raises(InputError, match="No Dask scheduler answers at nonsense://"):
        study(scheduler="nonsense://127.0.0.1")


def test_a_failure_is_reported_with_its_seed_and_the_rest_stand():
    store, job = store_of(FragileFork(raises=[3]), replications=6, seed=4), netsim.Job()
    found, whole = Study.of(store), study_of(replications=6, seed=4)
    assert found.failures().to_numpy().tolist() == [[4, 3, "ZeroDivisionError: bad luck"]]
    assert found.rows.tobytes() == whole.rows[[0, 1, 2, 4, 5]].tobytes()
    report_shortfalls(store, job)
    assert "Run it alone with `--seed 4 --replay 3`" in job.notes[0].text
    assert "Failed replications" in study_page(found).html()


def test_a_replication_that_ends_its_worker_takes_no_other_with_it():
    class Doomed(InProcess):
        def submit(self, numbers):
            def lost():
                raise WorkerLostError

            return lost if 25 in numbers else super().submit(numbers)

    results = list(in_order(Doomed(experiment_of()), range(60)))
    assert [result.number for result in results] == list(range(60))
    assert [result.number for result in results if isinstance(result, Failure)] == [25]


def test_a_study_that_always_fails_stops_early():
    store = store_of(FragileFork(raises=range(1000)))
    with pytest.raises(NetsimError, match="10 of 10 replications failed"):
        report_shortfalls(store, netsim.Job())


def test_a_replay_repeats_its_replication(study, on_one_worker):
    assert study(replay=41).rows.tobytes() == on_one_worker.rows[41:42].tobytes()


def test_an_unguarded_script_whose_workers_compile_together(village, tmp_path):
    """Only an incident calls the simulator, so both workers meet its kernels in an empty cache."""
    netsim.calibrate(village).save(tmp_path / "model")
    keys = {"replications": 8, "uncertainty": {"incidents": {"per_hour": 20}}}
    (tmp_path / "script.py").write_text(
        "import netsim\nprint('start')\n"
        f"found = netsim.study('model', {keys}, at='2026-05-20T08:00', workers=2)\n"
        "print(found.rows.tobytes().hex())\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    here = netsim.study(tmp_path / "model", keys, at="2026-05-20T08:00", workers=1)
    assert (done.stdout.split(), done.stderr) == (["start", here.rows.tobytes().hex()], "")
    assert list(tmp_path.glob("cache/**/transmission.run-*.nbc"))
