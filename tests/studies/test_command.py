from pathlib import Path

import pandas as pd
import pytest

import netsim
from netsim.core.job import Job
from netsim.studies.quick import ratio_study


def test_the_papers_experiment_is_the_default(cli, helsinki, demo, tmp_path):
    model, at = helsinki
    flags = "--replications", 12, "--seed", 3, "--workers", 1, "--out", tmp_path, "--json"
    summary = cli("study", model, "--at", at, *flags).summary
    assert [case["case"] for case in summary["cases"]] == ["published", "renormalised"]
    assert (summary["replications"], summary["synthetic"]) == (12, True)
    assert 0 < summary["sensitivity_error"] < summary["sensitivity"] / 5
    links = pd.read_parquet(tmp_path / "links.parquet")
    assert links["link_id"].tolist() == demo.model.network.links.id.tolist()
    assert "synthetic" in (tmp_path / "report.html").read_text("utf-8")

    quick = ratio_study(
        demo.model, None, demo.forecast.issued_s[0], replications=12, seed=3, job=Job()
    )
    assert quick.sensitivity == summary["sensitivity"]

    assert cli("study", model, "--at", at, "--replay", 5, *flags).summary["replications"] == 1
    every, one = (
        pd.read_parquet(f / "replications.parquet") for f in (tmp_path, tmp_path / "replay-5")
    )
    assert one.equals(every.query("replication == 5").reset_index(drop=True))


def test_the_shipped_example_and_its_page(cli, open_page, tmp_path):
    flags = "--replications", 2, "--workers", 1, "--precision", 0.001, "--out", tmp_path
    done = cli("study", "robustness", *flags)
    assert "Hours of delay, Roadworks on the Esplanade" in done.out
    assert "2 replications do not reach a precision of 0.001" in done.err
    assert {"inputs", "closures", "trips"} < {file.stem for file in tmp_path.glob("*.csv")}
    page = open_page(tmp_path / "report.html")
    assert page.locator("figure [role=img]").count() == 4
    assert page.locator(".roadmap option").count() == 7


def test_a_bare_map_has_nothing_to_vary(cli, village, tmp_path):
    flags = "--at", "2026-05-20T08:00", "--replications", 1, "--out", tmp_path, "--json"
    done = cli("study", village / "map", *flags)
    assert done.summary["sensitivity"] == 0
    assert "no traffic to vary" in done.err


def test_names_stay_text_in_the_page(cli, village, tmp_path):
    (file := tmp_path / "mine.toml").write_text(
        'name = "<i>$x^{$</i>"\nsubject = "simulation"\nreplications = 2\n[uncertainty.capacity]\n'
        '[closures]\nlinks = ["a-b"]\n'
        '[[trips]]\nname = "$x^{$"\norigin = "o-a"\ndestination = "b-d"\n'
    )
    assert cli("study", village, "--file", file, "--workers", 1, "--out", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<td>High &lt;b&gt;Street" in page
    assert "<i>$x" not in page


SIMULATION = 'subject = "simulation"\n'
CERTAIN = SIMULATION + "[uncertainty]\n"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("[uncertainty.capacty]", (), "Did you mean `capacity`?"),
        ("[uncertainty.ratios]\nsd = -1", (), "`uncertainty.ratios.sd`"),
        ("", (), "has no settings"),
        ("format_version = 2", (), "Upgrade netsim"),
        (SIMULATION, (), "say what is uncertain"),
        (SIMULATION + "[uncertainty.ratios]", (), "has no effect on the subject"),
        ("horizon_min = 5\n" + CERTAIN, (), "is for a study of a forecast"),
        ("[closures]", (), 'Set subject = "simulation"'),
        ("[sweep]\nseed = [1, 2]", (), "cannot sweep `seed`"),
        ("[sweep]\nratios.sd = 0.1", (), "give `ratios.sd` a list of values"),
        ("[sweep]\nratios.sigma = [1]", (), "Unknown key `ratios.sigma`"),
        ('[sweep]\ncompletion = ["firm"]', (), "`completion`"),
        (SIMULATION + "[sweep]\ncapacity.sd = [1, 1]", (), "Sweep each value once"),
        ('measure = "speed"\n' + CERTAIN, (), "Choose from: change, delay_hours"),
        (CERTAIN + '[closures]\nlinks = ["x"]', (), "the network has no link x"),
        (CERTAIN + '[[trips]]\norigin = "b-d"\ndestination = "o-a"', (), "[[trips]] entry 1"),
        (CERTAIN, ("--at", "2026-05-20T08:00"), "only for a study of a forecast"),
        (CERTAIN, ("--replications", 0), "`replications`"),
        (CERTAIN, ("--workers", 0), "give 1 or more"),
        (CERTAIN, ("--workers", 2, "--scheduler", "tcp://127.0.0.1:8786"), "not both"),
    ],
)
def test_bad_input_gets_one_message(cli, village, tmp_path, text, flags, message):
    (file := tmp_path / "mine.toml").write_text(text)
    done = cli("study", village, "--file", file, "--out", tmp_path / "out", *flags)
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_a_case_is_chosen_by_its_name_or_its_row(helsinki):
    model, at = helsinki
    sweep = {"sweep": {"ratios.sd": [0.1, 0.3]}}
    found = netsim.study(model, sweep, at=at, replications=2, workers=1)
    for row, name in enumerate(found.cases()["case"]):
        pd.testing.assert_frame_equal(found.links(name), found.links(row))
        pd.testing.assert_frame_equal(found.links(row - 4), found.links(row))
    for absent in ("published", 4, -5):
        with pytest.raises(netsim.InputError, match=r"'ratios\.sd = 0\.1, published'"):
            found.links(absent)


def test_a_model_needs_a_time_and_cannot_be_simulated(cli, helsinki, tmp_path):
    assert "needs its issue time" in cli("study", helsinki[0], "--out", tmp_path).err
    (file := tmp_path / "mine.toml").write_text(CERTAIN)
    assert "not a model" in cli("study", helsinki[0], "--file", file, "--out", tmp_path).err


def test_a_scenarios_model_has_not_seen_what_follows_the_studys_issue_time():
    sample = Path(__file__).parents[1] / "samples" / "scenario-1"
    with pytest.raises(netsim.InputError, match="observations begin at 2026-05-04"):
        netsim.study(sample, at="2026-05-03T12:00", replications=2, workers=1)
    found = netsim.study(sample, at="2026-05-06T12:00", replications=2, workers=1)
    assert "2026-05-06 12:00" in repr(found)
