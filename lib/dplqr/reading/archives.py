"""List the plain files behind a path: a file, a folder, a pattern, or archives of them."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from . import limits
from .messages import SeriesError, count, listing, note

_COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX|~\$|thumbs\.db|desktop\.ini)", re.I)
_NOT_DATA = re.compile(r"(^|/)(read_?me|licen[cs]e)|\.(md|pdf|html?|xml|json|toml|png)$", re.I)
_OFFICE = re.compile(r"xl/|\[Content_Types]|mimetype")
_DAMAGE = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError


def unpack(path: str | os.PathLike[str]) -> list[tuple[str, bytes]]:
    """Return each file's name and content. All of them together must keep within the limits."""
    files = _on_disk(Path(os.path.expanduser(path)))
    limits.check_limit(len(files), limits.MAX_FILES, "files")
    size = sum(file.stat().st_size for file in files.values())
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes")

    waiting = [(name, file.read_bytes(), 0) for name, file in files.items()]
    found, unpacked_bytes, unpacked_files = [], 0, 0
    while waiting:
        name, data, depth = waiting.pop()
        limits.check_limit(depth, limits.MAX_DEPTH, "archives within each other")
        try:
            members = _members(data)
            if members is None:
                found.append((name, data))
            for inner, stream in members or ():
                content = stream.read(limits.MAX_UNPACKED_BYTES - unpacked_bytes + 1)
                unpacked_bytes += len(content)
                unpacked_files += 1
                limits.check_limit(unpacked_bytes, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
                limits.check_limit(unpacked_files, limits.MAX_FILES, "files")
                waiting.append((f"{name}/{inner}" if inner else name, content, depth + 1))
        except _DAMAGE as error:
            raise SeriesError(
                f"{name} is not a readable XLSX workbook or archive ({error}); get a new copy"
            ) from None
    if not found:
        raise SeriesError("this folder or archive has no file of data")
    return sorted(found)


def _on_disk(path: Path) -> dict[str, Path]:
    """The files at a path, by name."""
    if path.is_file():
        return {path.name: path}
    if path.is_dir():
        files = {file.relative_to(path).as_posix(): file for file in path.rglob("*")}
    else:
        files = {file.name: file for file in path.parent.glob(path.name)}
        if not files:
            raise SeriesError("no such file")
    names = [name for name, file in files.items() if file.is_file()]
    return {name: files[name] for name in _data_files(names)}


def _members(data: bytes) -> Iterator[tuple[str, Any]] | None:
    """The name and the stream of each file in an archive, or None for a file or a workbook."""
    for mark, compression in _COMPRESSIONS.items():
        if data.startswith(mark):
            return iter([("", compression.open(io.BytesIO(data)))])
    if data.startswith(b"\0ustar", 256):
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        entries = list(islice(tar, limits.MAX_FILES + 1))
        limits.check_limit(len(entries), limits.MAX_FILES, "files")
        wanted = set(_data_files([entry.name for entry in entries if entry.isfile()]))
        return ((x.name, tar.extractfile(x)) for x in entries if x.isfile() and x.name in wanted)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not any(map(_OFFICE.match, archive.namelist())):
            wanted = set(_data_files([x.filename for x in archive.filelist if not x.is_dir()]))
            return ((x.filename, archive.open(x)) for x in archive.filelist if x.filename in wanted)
    return None


def _data_files(names: list[str]) -> list[str]:
    others = [name for name in names if _NOT_DATA.search(name)]
    if others:
        note(f"skipped {count(len(others), 'file')} of other kinds: {listing(others)}")
    return [name for name in names if not (_HIDDEN.search(name) or _NOT_DATA.search(name))]
