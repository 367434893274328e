import pytest

from netsim.api.scenario import load_scenario
from netsim.api.shipped import shipped_examples
from netsim.core.errors import InputError

TEXT = 'name = "Töölö"\ntimezone = "Europe/Helsinki"\n[network]\npath = "roads/map.osm"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_scenario_reads_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "scenario.toml").write_text(TEXT, encoding, newline=newline)
    scenario = load_scenario(tmp_path)
    assert (scenario.name, scenario.network.path) == ("Töölö", tmp_path / "roads/map.osm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timzone = "UTC"', "Unknown key `timzone`. Did you mean `timezone`?"),
        ("[observations]\ncount = 'a.csv'", "`observations.count`. Did you mean `counts`?"),
        ("[demand.gravity]\nzzz = 1", "The keys there are cost, decay"),
        ("[[changes]]\nstret = 'A'", "`changes[1].stret`. Did you mean `street`?"),
        ('timezone = "Helsinki"', "IANA"),
        ("seed = -1\nnmae = 'x'", "`seed`: Input should be greater than or equal to 0. Unknown"),
        ("format_version = 99", "Upgrade netsim"),
        ("name = “x”", "line 1"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(InputError) as refusal:
        load_scenario(tmp_path / "s.toml")
    assert message in str(refusal.value)
    assert "s.toml" in str(refusal.value)


def test_a_bare_map_is_a_scenario(tmp_path):
    (tmp_path / "map.osm").touch()
    assert load_scenario(tmp_path / "map.osm").network.path == tmp_path / "map.osm"


def test_an_example_is_found_by_name_even_beside_a_folder_of_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "helsinki").mkdir()
    assert load_scenario("helsinki") == load_scenario(shipped_examples()["helsinki"])
    with pytest.raises(InputError, match="Did you mean the example helsinki"):
        load_scenario("helsinky")
