"""List the plain files behind a path: a file, a folder, a pattern, or archives of them."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from . import limits
from .messages import SeriesError, count, listing

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX|~\$|thumbs\.db|desktop\.ini)", re.I)
_NOT_DATA = re.compile(r"(^|/)(read_?me|licen[cs]e)|\.(md|pdf|html?|xml|json|toml|png)$", re.I)
_OFFICE = re.compile(r"xl/|\[Content_Types]|mimetype")
_DAMAGE = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, RuntimeError


def unpack(path: str | os.PathLike[str], notes: list[str]) -> list[tuple[str, bytes]]:
    """Return each file's name and content. All of them together must keep within the limits."""
    found: list[tuple[str, bytes]] = []
    others, sizes = [], [0]

    def wanted(name: str) -> bool:
        if _NOT_DATA.search(name):
            others.append(name)
        return not (_HIDDEN.search(name) or _NOT_DATA.search(name))

    def add(name: str, data: bytes, depth: int) -> None:
        limits.check_limit(depth, limits.MAX_DEPTH, "archives within each other")
        if (members := _members(data)) is None:
            found.append((name, data))
        for inner, stream in members or ():
            if wanted(inner):
                content = stream.read(limits.MAX_UNPACKED_BYTES - sizes[-1] + 1)
                sizes.append(sizes[-1] + len(content))
                limits.check_limit(sizes[-1], limits.MAX_UNPACKED_BYTES, "unpacked bytes")
                limits.check_limit(len(sizes) - 1, limits.MAX_FILES, "files")
                add(f"{name}/{inner}" if inner else name, content, depth + 1)

    given = Path(os.path.expanduser(path))
    files = {name: file for name, file in _listed(given).items() if file == given or wanted(name)}
    limits.check_limit(len(files), limits.MAX_FILES, "files")
    size = sum(file.stat().st_size for file in files.values())
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes")
    for name, file in files.items():
        try:
            add(name, file.read_bytes(), 0)
        except _DAMAGE as error:
            raise SeriesError(
                f"{name} is not a readable XLSX workbook or archive ({error}); get a new copy"
            ) from None
    if not found:
        raise SeriesError("this folder or archive has no file of data")
    if others:
        notes.append(f"skipped {count(len(others), 'file')} of other kinds: {listing(others)}")
    return sorted(found)


def _listed(path: Path) -> dict[str, Path]:
    if path.is_dir():
        return {x.relative_to(path).as_posix(): x for x in path.rglob("*") if x.is_file()}
    if path.is_file():
        return {path.name: path}
    matches = path.parent.glob(path.name) if glob.has_magic(path.name) else ()
    if not (files := {x.name: x for x in matches if x.is_file()}):
        raise SeriesError("no such file")
    return files


def _members(data: bytes) -> Iterator[tuple[str, IO[bytes]]] | None:
    """The files in an archive, or None for a plain file or a workbook."""
    packed = io.BytesIO(data)
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            return iter([("", module.open(packed))])
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        tar = tarfile.TarFile(fileobj=packed)
        return ((x.name, tar.extractfile(x) or io.BytesIO()) for x in tar if x.isfile())
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(packed)
        if not any(map(_OFFICE.match, archive.namelist())):
            return ((x.filename, archive.open(x)) for x in archive.infolist() if not x.is_dir())
    return None
