import pytest

from netsim.core.errors import InputError
from netsim.core.files import whole_file, whole_folder


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyError), whole_file(tmp_path / "a.txt") as draft:
        draft.write_text("half")
        raise KeyError
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_failed_folder_leaves_not_even_its_parents(tmp_path):
    with pytest.raises(KeyError), whole_folder(tmp_path / "deep" / "out") as draft:
        (draft / "a.txt").write_text("half")
        raise KeyError
    assert list(tmp_path.iterdir()) == []


def test_a_folder_keeps_the_users_other_files(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "mine.txt").write_text("mine")
    (tmp_path / "a.txt").write_text("old")
    with whole_folder(tmp_path) as draft:
        (draft / "model").mkdir()
        (draft / "model" / "b.txt").write_text("b")
        (draft / "a.txt").write_text("new")
    found = {p.name: p.read_text() for p in tmp_path.rglob("*") if p.is_file()}
    assert found == {"mine.txt": "mine", "b.txt": "b", "a.txt": "new"}


def test_the_wrong_kind_of_target_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a folder"), whole_file(tmp_path):
        pass
    with pytest.raises(InputError, match="is a file"), whole_folder(tmp_path / "file"):
        pass
    with pytest.raises(InputError, match="Cannot write"), whole_file(tmp_path / "file/a") as draft:
        draft.touch()
