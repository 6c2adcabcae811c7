"""A result is replaced whole or not at all, and a private one is for its owner alone."""

import errno
import os
import subprocess
import sys
from dataclasses import replace

import pytest

import dplqr
from dplqr.cli import main
from dplqr.output.atomic import write_files
from parties import buyer_of
from scenarios import write_scenario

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


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return path.stat().st_mode & 0o777


def test_private_files_are_for_their_owner_and_a_rewrite_keeps_the_mode(tmp_path, usual_umask):
    plan = dplqr.allocate(dplqr.IndependentFusion([[1]], [[[1]]]), [dplqr.Source(4, 1, 0)], 1)
    kept = [(buyer_of(), 0o600), (plan, 0o600), (replace(plan, model=None), 0o644)]
    for number, (each, first) in enumerate(kept):
        each.save(path := tmp_path / str(number))
        assert mode(path) == first
        for chosen in (0o600, 0o660, 0o400):
            path.chmod(chosen)
            each.save(path)
            assert mode(path) == chosen


def test_a_private_file_is_never_readable_while_it_is_written(tmp_path, usual_umask, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.fstat(file).st_mode & 0o777))
    for _ in range(2):
        write_files({tmp_path / "a": b"secret"}, private=[tmp_path / "a"])
    assert seen == [0o600, 0o600]


def test_the_modes_of_what_a_run_writes(tmp_path, usual_umask):
    line, out = ["run", str(write_scenario(tmp_path)), "--out"], tmp_path / "out"
    assert main([*line, str(out)]) == 0
    assert {x.name for x in out.iterdir() if mode(x) == 0o600} == {"buyer.npz", "plan.json"}
    (out / "prior.csv").chmod(0o640)
    before = {x: mode(x) for x in out.iterdir()}
    assert main([*line, str(out)]) == 0 and {x: mode(x) for x in out.iterdir()} == before
