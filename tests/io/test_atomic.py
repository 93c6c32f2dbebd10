import pytest

from nipype_optdesign import InputError
from nipype_optdesign.io.atomic import staged


def write(folder, names, **options):
    with staged(folder, **options) as stage:
        for name in names:
            (stage / name).write_text("new")


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(RuntimeError), staged(tmp_path / "a" / "b") as stage:
        (stage / "x").write_text("half")
        raise RuntimeError
    assert not list(tmp_path.iterdir())


def test_nothing_is_replaced_unasked(tmp_path):
    (tmp_path / "b").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, "ab")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b": "mine"}


def test_overwriting_removes_what_is_left_of_an_earlier_result(tmp_path):
    write(tmp_path / "out", ["run-1", "run-2", "notes"])
    write(tmp_path / "out", ["run-1"], overwrite=True, replaces=["run-*"])
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["notes", "run-1"]


def test_a_file_in_the_folders_place(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="not a folder"):
        write(tmp_path / "out" / "deeper", "a")
