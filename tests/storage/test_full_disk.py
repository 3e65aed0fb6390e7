"""A report's files are written all or not at all, and never over what is being read."""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import autounc as au
from autounc._atomic import write_together
from autounc._cli.command import main


@pytest.fixture(scope="module")
def old_and_new():
    inputs = ({"a": au.Normal(2, u), "b": au.Uniform(3, 0.1)} for u in (0.1, 0.2))
    return [au.evaluate(lambda a, b: a * b, x, trials=2000) for x in inputs]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_at(monkeypatch, owner, name, turn):
    """Make the numbered call of a function find the disk full."""
    real, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == turn:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("existing", [True, False])
def test_a_failure_at_any_step_leaves_the_old_files(existing, tmp_path, monkeypatch):
    new = {tmp_path / name: "new" for name in ("a.pdf", "b.pdf", "r.tex")}
    old = {path.name: b"old" for path in new if existing}
    for name, content in old.items():
        (tmp_path / name).write_bytes(content)
    for step, count in (("fsync", 3), ("replace", 5 if existing else 3)):
        for turn in range(1, count + 1):
            with monkeypatch.context() as patch:
                fail_at(patch, os, step, turn)
                with pytest.raises(au.InputError, match="No space left"):
                    write_together(new)
            assert contents(tmp_path) == old
    write_together(new)
    assert contents(tmp_path) == {path.name: b"new" for path in new}


def test_a_report_and_its_plots_change_together(old_and_new, tmp_path, monkeypatch):
    old, new = old_and_new
    old.write(tmp_path / "r.tex")
    before = contents(tmp_path)
    assert len(before) > 1
    fail_at(monkeypatch, os, "fsync", len(before))
    with pytest.raises(au.InputError, match="No space left"):
        new.write(tmp_path / "r.tex")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("turn", [1, 2], ids=["before TeX", "in TeX"])
def test_a_full_temporary_folder_is_named_as_the_cause(turn, old_and_new, tmp_path, monkeypatch):
    (tmp_path / "r.pdf").write_bytes(b"old")
    failed = subprocess.CompletedProcess([], 1, b"! Emergency stop.", b"")
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: failed)
    fail_at(monkeypatch, Path, "write_bytes", turn)
    with pytest.raises(au.InputError, match=r"temporary folder: No space left.*TMPDIR"):
        old_and_new[0].write(tmp_path / "r.pdf", plots=False)
    assert contents(tmp_path) == {"r.pdf": b"old"}


def test_another_name_for_an_input_file_is_not_overwritten(tmp_path, monkeypatch, capsys):
    """A hard link stands for a name in another case, where the file system ignores case."""
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("x\n1\n2\n")
    os.link("data.csv", "other.csv")
    assert main(["run", "m.py", "--observations", "data.csv", "-o", "other.csv"]) == 2
    assert "would overwrite" in capsys.readouterr().err
