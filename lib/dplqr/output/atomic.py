"""Replace files so that a failure leaves all of the old ones or all of the new."""

import ctypes
import os
import re
import secrets
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

_DRAFT = re.compile(r"\.(.+)\.[0-9a-f]{8}\.tmp")


def write_files(contents: Mapping[Path, bytes], private: Collection[Path] = ()) -> None:
    """Write every file under a temporary name, and only then move them all into place.

    A file that exists keeps its mode. A new one that is ``private`` is for its owner alone.
    """
    if len(contents) > 1:
        _sweep(contents)
    drafts = {path: _beside(path) for path in contents}
    with ExitStack() as tidy:
        for path, draft in drafts.items():
            with _naming(path):
                if path.is_dir():
                    raise IsADirectoryError("it is a folder")
                path.parent.mkdir(parents=True, exist_ok=True)
                rewritten = path.exists()
                mode = 0o600 if rewritten or path in private else 0o666
                with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                    tidy.callback(draft.unlink, missing_ok=True)
                    if rewritten:
                        shutil.copymode(path, draft)
                    file.write(contents[path])
                    file.flush()
                    os.fsync(file.fileno())
        with _behind_a_twin(drafts) as moves:
            _move(moves, [*drafts])


def _move(drafts: Mapping[Path, Path], shown: list[Path]) -> None:
    """Rename the drafts, which errors know by the names shown. A stop brings the old back."""
    olds = {path: _beside(path) for path in drafts if len(drafts) > 1 and os.path.lexists(path)}
    try:
        for name, (path, draft) in zip(shown, drafts.items(), strict=True):
            with _naming(name):
                if path in olds:
                    path.rename(olds[path])
                draft.replace(path)
    except BaseException:
        for path, draft in drafts.items():
            if path in olds and os.path.lexists(olds[path]):
                path.unlink(missing_ok=True)
                olds[path].rename(path)
            elif len(drafts) > 1 and not draft.exists():
                path.unlink()
        raise
    for old in olds.values():
        old.unlink()


@contextmanager
def _behind_a_twin(drafts: Mapping[Path, Path]) -> Iterator[Mapping[Path, Path]]:
    """Show a folder with all the new files while the real one changes, in case of a kill.

    That takes Linux, and a folder with nothing else in it. Gives the moves that are to be made.
    """
    folders, moves = {path.parent.resolve() for path in drafts}, drafts
    with ExitStack() as undo:
        if len(drafts) > 1 == len(folders) and sys.platform == "linux":
            folder, own = folders.pop(), {x.name for pair in drafts.items() for x in pair}
            with suppress(OSError, AttributeError):
                if own.issuperset(os.listdir(folder)):
                    (twin := _beside(folder)).mkdir(folder.stat().st_mode)
                    undo.callback(_remove, twin, own)
                    for path, draft in drafts.items():
                        os.link(draft, twin / path.name)
                    _exchange(folder, twin)
                    undo.callback(_exchange, folder, twin)
                    moves = {twin / x.name: twin / draft.name for x, draft in drafts.items()}
        yield moves


def _exchange(one: Path, two: Path) -> None:
    """Swap two folders in one step."""
    here, swap = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    if ctypes.CDLL(None).renameat2(here, bytes(one), here, bytes(two), swap):
        raise OSError(f"cannot swap {one} and {two}")


def _sweep(paths: Iterable[Path]) -> None:
    """Remove the drafts of these files that a killed process has left."""
    for path in paths:
        folder = path.parent.resolve()
        for place in filter(Path.is_dir, [folder, *_drafts_of(folder)]):
            with suppress(OSError):
                for stale in _drafts_of(place / path.name):
                    stale.unlink()
                if place != folder:
                    _remove(place, [path.name])


def _remove(folder: Path, names: Iterable[str]) -> None:
    with suppress(OSError):
        for name in names:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _drafts_of(path: Path) -> list[Path]:
    found = ((x, _DRAFT.fullmatch(x.name)) for x in path.parent.glob(".*.tmp"))
    return [x for x, match in found if match and match[1] == path.name]


def _beside(path: Path) -> Path:
    return path.parent / f".{path.name}.{secrets.token_hex(4)}.tmp"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error
