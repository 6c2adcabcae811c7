"""Write each file whole or not at all."""

import errno
import os
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from boltons.fileutils import atomic_save

#: The shell may have opened these on a file, which must be neither replaced nor opened again.
STREAMS = {Path("/dev/stdout"): 1, Path("/dev/stderr"): 2}


def write_files(contents: Mapping[Path, bytes], private: Collection[Path] = ()) -> None:
    """Write every file under a temporary name, and only then move them into place.

    A file that exists keeps its mode. A new one that is ``private`` is for its owner alone.
    A symbolic link stays, and its target is replaced. A pipe or a device is written into at once.
    """
    with ExitStack() as written:
        for path, content in contents.items():
            written.enter_context(_named_in_errors(path))
            if path.is_dir():
                raise OSError(errno.EISDIR, "it is a folder")
            target = Path(os.path.realpath(path))
            is_loop = target.is_symlink()  # which opening it will say
            if path in STREAMS or is_loop or (path.exists() and not path.is_file()):
                with open(STREAMS.get(path, path), "wb", closefd=path not in STREAMS) as stream:
                    stream.write(content)
            else:
                written.enter_context(_part_file(target, content, path in private))


@contextmanager
def _part_file(path: Path, content: bytes, private: bool) -> Iterator[None]:
    """Put the content on the disk beside its path. It is moved there if no error follows."""
    # With a name of its own, no other process writes to it, and none is blocked by it.
    part = path.parent / f".{path.name}.{secrets.token_hex(4)}.part"
    path.parent.mkdir(parents=True, exist_ok=True)
    mode = 0o600 if private and not path.exists() else None
    saver = atomic_save(str(path), part_file=part.name, file_perms=mode)
    with ExitStack() as tidy, saver as file:
        tidy.callback(part.unlink, missing_ok=True)  # On a full disk, boltons leaves it open.
        tidy.callback(file.close)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # A full disk must show before any file is moved.
        yield


@contextmanager
def _named_in_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None:  # It is another file's error, and names that file already.
            raise
        raise type(error)(f"cannot write {path}: {error.strerror}") from error
