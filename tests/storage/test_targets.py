"""Where `save` writes, and what `load` makes of files that are not ours."""

import os
import pty
import stat

import numpy as np
import pytest

import autounc as au
from autounc._storage import codecs, saving

X = au.Normal(1.0, 0.1)


def test_a_read_only_file_is_kept(tmp_path):
    path = tmp_path / "kept.json"
    path.write_text("precious")
    path.chmod(0o444)
    with pytest.raises(au.InputError, match="read-only"):
        au.save(X, path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("precious", ["kept.json"])


def test_a_tilde_is_the_home_folder_in_saving_as_in_loading(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    au.save(X, "~/x.json")
    assert (os.listdir(tmp_path), au.load("~/x.json").u) == (["x.json"], 0.1)


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        au.save(X, path)
        (tmp_path / "copy.json").write_bytes(reader.read())
    assert stat.S_ISFIFO(path.stat().st_mode)
    assert au.load(tmp_path / "copy.json").u == 0.1


def test_a_device_is_written_to_and_stays_a_device():
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal, open(theirs, "wb"):
        au.save(X, name := os.ttyname(theirs))
        assert terminal.read(1) == b"{"
        assert stat.S_ISCHR(os.stat(name).st_mode)


@pytest.mark.parametrize(("name", "cure"), [("x.CSV", "call write"), ("x.npz", "Name it .json.$")])
def test_the_extension_of_another_format_gets_a_warning(tmp_path, name, cure):
    with pytest.warns(au.UncertaintyWarning, match=f"will hold JSON.*{cure}"):
        au.save(X, tmp_path / name)
    assert au.load(tmp_path / name).u == 0.1


@pytest.mark.parametrize("name", ["x", "x.json", "x.v2", "x.autounc"])
def test_other_names_are_the_users_own(tmp_path, name):
    au.save(X, tmp_path / name)
    assert au.load(tmp_path / name).u == 0.1


def test_the_limit_is_found_before_arrays_are_packed(tmp_path, monkeypatch):
    # As Inputs it keeps one identity, and so one length.
    wide = au.Inputs({"x": au.Normal(np.arange(100_000.0), 0.1)})
    au.save(wide, tmp_path / "x.json")
    monkeypatch.setattr(saving, "MOST_BYTES", (tmp_path / "x.json").stat().st_size)
    au.save(wide, tmp_path / "x.json")
    monkeypatch.setattr(saving, "MOST_BYTES", 1_000_000)
    monkeypatch.setattr(codecs, "_pack", None)
    with pytest.raises(au.InputError, match="limit of 1 MB"):
        au.save(wide, tmp_path / "x.json")


@pytest.mark.parametrize(
    "content",
    [
        b"name,value\nx,1\n",
        b"\x80\x04\x95\0\0",
        b"PK\x03\x04\0",
        b"<?xml ?>",
        b'{"a": 1}\n{"a": 2}',
        b"%PDF-1.5",
    ],
)
def test_the_file_of_another_tool_is_not_called_cut_short(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(au.InputError, match="not saved by autounc") as refusal:
        au.load(tmp_path / "other")
    assert "cut short" not in str(refusal.value)


@pytest.mark.parametrize(("length", "rest"), [(5, b""), (100, b""), (100, bytes(50))])
def test_the_start_of_our_own_file_is(tmp_path, length, rest):
    au.save(X, path := tmp_path / "x.json")
    path.write_bytes(path.read_bytes()[:length] + rest)
    with pytest.raises(au.InputError, match="cut short"):
        au.load(path)


def test_a_line_added_above_our_file_is_named_as_the_fault(tmp_path):
    au.save(X, path := tmp_path / "x.json")
    path.write_text("// bench 2\n" + path.read_text())
    with pytest.raises(au.InputError, match=r"valid JSON \(.*line 1"):
        au.load(path)
