"""A file is replaced whole or not at all, and a private one is for its owner alone."""

import errno
import itertools
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import dplqr
from dplqr.cli import main
from dplqr.output.atomic import write_files
from parties import buyer_of
from scenarios import write_scenario

NAMES = "a.csv", "b.csv", "c.csv"
KILLED = f"""
import itertools, os, pathlib, sys
from dplqr.output.atomic import write_files
count = itertools.count()
for name in "fsync", "rename":
    def call(*arguments, real=getattr(os, name)):
        return os._exit(9) if next(count) == int(sys.argv[2]) else real(*arguments)
    setattr(os, name, call)
write_files({{pathlib.Path(sys.argv[1], name): b"new" for name in {NAMES}}})
"""


def result(folder, content):
    return {folder / name: content for name in NAMES}


def contents(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir()}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("turn", range(3))
def test_an_error_or_an_interrupt_while_writing(tmp_path, monkeypatch, error, turn):
    old = {"a.csv": b"old", "c.csv": b"old"}
    write_files({tmp_path / name: content for name, content in old.items()})
    turns = itertools.count()

    def failing(file):
        if next(turns) == turn:
            raise error

    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises(type(error)) as raised:
        write_files(result(tmp_path, b"new"))
    assert contents(tmp_path) == old
    if isinstance(error, OSError):
        assert str(raised.value) == f"cannot write {tmp_path / NAMES[turn]}: No space left"


@pytest.mark.parametrize("size", [200, 200_000])  # within a write buffer, and beyond it
def test_a_file_that_does_not_fit_is_named_and_leaves_nothing(tmp_path, size):
    resource = pytest.importorskip("resource")
    write_files(result(tmp_path, b"old"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=r"^cannot write \S*b\.csv: File too large$"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            write_files(result(tmp_path, b"new") | {tmp_path / "b.csv": b"x" * size})
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"old")


def test_a_folder_in_the_way_is_found_before_any_file_is_replaced(tmp_path):
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(IsADirectoryError, match=r"a\.csv: it is a folder"):
        write_files(result(tmp_path, b"new"))
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_kill_at_any_point_leaves_whole_files_and_blocks_no_later_run(tmp_path):
    for turn in range(30):
        write_files(result(tmp_path, b"old"))
        status = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(turn)]).returncode
        found = {(tmp_path / name).read_bytes() for name in NAMES}
        assert found == {b"old"} if turn < len(NAMES) else found <= {b"old", b"new"}
        if not status:
            break
    assert turn > len(NAMES) and not status and found == {b"new"}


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
    assert set(seen) == {0o600}


def test_the_modes_of_what_a_run_writes(tmp_path, usual_umask):
    line, out = ["run", str(write_scenario(tmp_path)), "--out"], tmp_path / "out"
    assert main([*line, str(out)]) == 0
    assert {x.name for x in out.iterdir() if mode(x) == 0o600} == {"buyer.npz", "plan.json"}
    (out / "prior.csv").chmod(0o640)
    before = {x: mode(x) for x in out.iterdir()}
    assert main([*line, str(out)]) == 0 and {x: mode(x) for x in out.iterdir()} == before


@pytest.mark.parametrize("dangling", [False, True])
def test_a_link_stays_and_its_target_is_replaced(tmp_path, usual_umask, dangling):
    link, target = tmp_path / "link", tmp_path / "elsewhere" / "target"
    target.parent.mkdir()
    link.symlink_to("middle")
    (tmp_path / "middle").symlink_to("elsewhere/target")
    if not dangling:
        write_files({target: b"old"}, private=[target])
        os.link(target, tmp_path / "before")
    write_files({link: b"new"}, private=[link])
    assert os.readlink(link) == "middle" and contents(target.parent) == {"target": b"new"}
    assert mode(target) == 0o600
    assert dangling or (tmp_path / "before").read_bytes() == b"old"  # it was not written into


def test_a_loop_of_links_is_named_and_stays(tmp_path):
    (link := tmp_path / "link").symlink_to("link")
    with pytest.raises(OSError, match=r"cannot write \S*link: Too many levels"):
        write_files({link: b"new"})
    assert link.is_symlink()


def test_a_pipe_is_written_into(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "link").symlink_to(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_files({pipe: b"one", tmp_path / "link": b"two"})
        assert pipe.is_fifo() and reader.read() == b"onetwo"


def test_a_device_is_written_into():
    screen, terminal = os.openpty()  # With /dev/null, a failure could damage the machine.
    with open(screen, "rb", buffering=0) as reader, open(terminal, "wb"):
        write_files({Path(os.ttyname(terminal)): b"new"})
        assert reader.read(3) == b"new"


def test_standard_output_keeps_its_place_in_a_file(capfd):
    os.write(1, b"before ")
    write_files({Path("/dev/stdout"): b"new"})
    os.write(1, b" after")
    assert capfd.readouterr().out == "before new after"
