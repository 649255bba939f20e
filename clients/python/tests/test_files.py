import subprocess

import pytest
from support import ADMIN_KEY, ids

from featherdex import CommandError, DeadlineExceededError, InvalidArgumentError


def test_add_file(notes, tmp_path, caplog):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "same.md").write_text(f"# Notes of {folder}")
        assert notes.add_file(tmp_path / folder / "same.md").added_documents == 1
    assert notes.count() == 2
    report = notes.add_file(b'{"id": "r", "text": "a row"}\n{broken\n', name="rows.jsonl")
    assert (report.added_documents, report.problem_count) == (1, 1)
    assert report.problems[0] in caplog.text
    assert notes.get("r")[0].text == "a row"
    with pytest.raises(InvalidArgumentError, match="need a name"):
        notes.add_file(b"text")


def test_sync_follows_a_folder(notes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FEATHERDEX_API_KEY", "for another server")
    folder = tmp_path / "--watch $(x)"
    folder.mkdir()
    (folder / "otters.txt").write_text("Otters hold hands.")
    (folder / "rows.csv").write_text("code,words\n007,Owls hunt.\n")
    options = {"id_column": "code", "text_column": "words"}
    assert notes.sync(folder.name, dry_run=True, **options).added == 2
    assert notes.count() == 0
    report = notes.sync(folder.name, **options)
    assert (report.files, report.added, report.complete) == (2, 2, True)
    assert notes.version == notes.info().version > 0
    assert ids(notes.search("owls", k=1)) == ["007"]
    (folder / "otters.txt").write_text("Otters float.")
    (folder / "rows.csv").unlink()
    report = notes.sync([folder])
    assert (report.added, report.changed, report.removed) == (0, 1, 1)
    (folder / "otters.txt").unlink()
    with pytest.raises(CommandError, match="no files"):
        notes.sync(folder)
    assert notes.sync(folder, allow_empty=True).removed == 1


def test_sync_joins_several_text_columns(notes, tmp_path):
    (tmp_path / "rows.csv").write_text("id,question,answer\nq,Who hunts?,Owls.\n")
    notes.sync(tmp_path, text_column=("question", "answer"))
    assert notes.get("q")[0].text.split() == ["Who", "hunts?", "Owls."]


def test_sync_tells_what_it_left_out(notes, tmp_path, caplog):
    (tmp_path / "good.txt").write_text("text")
    (tmp_path / "bad.pdf").write_text("not a PDF")
    report = notes.sync(tmp_path)
    assert (report.added, report.complete) == (1, False)
    assert "bad.pdf" in report.messages[0]
    assert "bad.pdf" in caplog.text
    with pytest.raises(CommandError, match="cannot read the folder"):
        notes.sync(tmp_path / "missing")
    with pytest.raises(InvalidArgumentError):
        notes.sync("")
    with pytest.raises(DeadlineExceededError):
        notes.sync(tmp_path, timeout=0)


def test_sync_keeps_the_key_off_the_command_line(notes, tmp_path, monkeypatch):
    commands, real = [], subprocess.Popen

    def recorded(command, **options):
        commands.append(" ".join(command))
        return real(command, **options)

    monkeypatch.setattr(subprocess, "Popen", recorded)
    assert notes.sync(tmp_path).complete
    [command] = commands
    assert ADMIN_KEY not in command
