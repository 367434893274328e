import pytest

from netsim.core.errors import InputError
from netsim.core.job import Job, blocks


@pytest.mark.parametrize("threads", [1, 3])
def test_map_keeps_the_order(threads):
    job = Job(threads=threads, progress=True)
    with job.stage("squares"):
        assert job.map(lambda n: n * n, range(50), "numbers") == [n * n for n in range(50)]


def test_an_inner_stage_counts_toward_the_outer_one(capsys):
    job = Job(progress=True)
    with job.stage("outer"), job.stage("inner"):
        pass
    out, err = capsys.readouterr()
    assert (list(job.seconds), out) == (["outer"], "")
    assert "outer" in err


def test_blocks_cover_every_row_once():
    assert [(block.start, block.stop) for block in blocks(7, 3)] == [(0, 3), (3, 6), (6, 7)]


def test_no_threads_is_refused():
    with pytest.raises(InputError, match="1 or more"):
        Job(threads=0)
