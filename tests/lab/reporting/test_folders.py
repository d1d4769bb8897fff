from pathlib import Path

import pytest

from cloudnet_env import InputError
from cloudnet_lab.reporting.folders import WRITING, staged, write_editable


def save(folder):
    with staged(folder, overwrite=False) as stage:
        for name in "ab":
            (stage / name).write_text(name)


def test_a_save_that_was_killed_while_writing_does_not_block_the_next(tmp_path):
    (tmp_path / f"{WRITING}x").mkdir()
    (tmp_path / f"{WRITING}x" / "a").write_text("half")
    save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    with pytest.raises(InputError, match="not empty"):
        save(tmp_path)


def test_nor_does_one_that_was_stopped_while_its_files_moved(tmp_path, monkeypatch):
    move = Path.replace

    def stops(path, target):
        if path.name == "b":
            raise KeyboardInterrupt
        move(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stops)
        save(tmp_path)
    save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("1", "7", 1),
        lambda text: text + "# mine\n",
        lambda text: text.splitlines()[0],
        lambda text: "",
    ],
)
def test_an_edited_file_is_never_replaced(tmp_path, edit):
    path = tmp_path / "study.toml"
    assert write_editable(path, "a = 0") == write_editable(path, "a = 1") == path
    edited = edit(path.read_text())
    path.write_text(edited)
    assert (
        write_editable(path, "a = 2").name == write_editable(path, "a = 3").name == "study-2.toml"
    )
    assert path.read_text() == edited
    assert (tmp_path / "study-2.toml").read_text().startswith("a = 3\n")
