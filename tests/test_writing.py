"""A result is replaced whole or not at all, wherever the writing stops."""

import errno
import os
import subprocess
import sys

import pytest

from dplqr.output.atomic import write_files

NAMES = "a.csv", "b.csv", "c.csv"
CALLS = "fsync", "link", "rename", "replace", "unlink"
KILLED = f"""
import itertools, os, pathlib, sys
from dplqr.output.atomic import write_files
count = itertools.count()
for name in {CALLS}:
    def call(*arguments, real=getattr(os, name)):
        return os._exit(9) if next(count) == int(sys.argv[2]) else real(*arguments)
    setattr(os, name, call)
write_files({{pathlib.Path(sys.argv[1], name): b"new" for name in {NAMES}}})
"""


def result(folder, content):
    return {folder / name: content for name in NAMES}


def contents(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir()}


@pytest.mark.parametrize("others", [{}, {"notes.txt": b"mine"}])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("turn", range(3))
def test_an_error_or_an_interrupt(tmp_path, monkeypatch, others, error, call, turn):
    old, out = {"a.csv": b"old", "c.csv": b"old"} | others, tmp_path / "out"
    write_files({out / name: content for name, content in old.items()})
    real, turns = getattr(os, call), iter(range(99))

    def failing(*arguments):
        if next(turns) == turn:
            raise error
        return real(*arguments)

    monkeypatch.setattr(os, call, failing)
    with pytest.raises(type(error)) as raised:
        write_files(result(out, b"new"))
    assert contents(out) == old and os.listdir(tmp_path) == ["out"]
    if isinstance(error, OSError):
        assert f"cannot write {out / NAMES[turn]}: No space left" in str(raised.value)


def test_a_kill_at_any_point(tmp_path):
    out, found = tmp_path / "out", set()
    for turn in range(30):
        write_files(result(out, b"old"))
        assert contents(out) == dict.fromkeys(NAMES, b"old") and os.listdir(tmp_path) == ["out"]
        status = subprocess.run([sys.executable, "-c", KILLED, out, str(turn)]).returncode
        if sys.platform == "linux":
            (whole,) = {(out / name).read_bytes() for name in NAMES}
            found.add(whole)
        if not status:
            break
    assert not status and (sys.platform != "linux" or found == {b"old", b"new"})


def test_the_folder_stays_the_same_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(result(type(tmp_path)(), b"new"))
    assert sorted(os.listdir()) == [*NAMES] and os.path.samefile(".", tmp_path)
