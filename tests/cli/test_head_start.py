import os

import jax
import pytest

from autounc._cli import head_start


def test_the_longest_unused_code_is_deleted_first(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    head_start.trim(tmp_path, 200)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "notes.txt"}


@pytest.mark.parametrize(
    ("given", "enabled", "mode", "kept"),
    [
        (None, True, 0o700, True),
        ("elsewhere", True, 0o700, False),
        (None, False, 0o700, False),
        (None, True, 0o777, False),
    ],
)
def test_where_code_is_kept(given, enabled, mode, kept, tmp_path, monkeypatch):
    class Config:
        def __init__(self):
            self.values = {
                "jax_compilation_cache_dir": given,
                "jax_enable_compilation_cache": enabled,
            }
            self.update = self.values.__setitem__

    tmp_path.chmod(mode)
    with monkeypatch.context() as patch:
        patch.setattr(head_start, "cache_folder", lambda: tmp_path)
        patch.setattr(jax, "config", config := Config())
        head_start.keep_compiled_code()
    assert config.values["jax_compilation_cache_dir"] == (str(tmp_path) if kept else given)
