"""Open a file in whichever format it has."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from fdaframe.data.formats import workspaces
from fdaframe.data.formats.contents import Bundle, Labelled, Sheet
from fdaframe.data.formats.excel import ExcelSheet
from fdaframe.data.formats.text import TextSheet
from fdaframe.errors import DataError, FdaframeError, listing

if TYPE_CHECKING:
    from fdaframe.spec.files import File

MAX_BYTES = 4 * 2**30  # unpacked
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_WORKSPACES: dict[str, Callable[[bytes, str], Labelled | Bundle]] = {
    ".npy": workspaces.read_npy,
    ".npz": workspaces.read_npz,
    ".mat": workspaces.read_mat,
    **dict.fromkeys((".rda", ".rdata", ".rds"), workspaces.read_r),
}


def open_file(file: "File") -> Sheet | Labelled | Bundle:
    """Return what the file holds, or the part of it that its `key` names."""
    path, source = Path(file.path), file.path
    try:
        stream = path.open("rb")
    except (OSError, ValueError) as error:
        raise DataError(
            f"{source}: cannot read it ({getattr(error, 'strerror', error)}). "
            "Check the path, which is relative to the YAML file."
        ) from None
    try:
        with stream:
            raw, suffix = _unpacked(_bounded(stream, source), path)
        if suffix in _WORKBOOKS:
            return ExcelSheet(raw, source, file.key, file.skip, file.missing)
        content = _WORKSPACES[suffix](raw, source) if suffix in _WORKSPACES else None
    except (FdaframeError, MemoryError):
        raise
    # These libraries report a damaged file by nearly any exception.
    except Exception as error:
        raise DataError(
            f"{source}: it is damaged, or is not what its name says ({type(error).__name__}: "
            f"{error}). Export it again."
        ) from None
    if isinstance(content, Bundle):
        return content.pick(file.key, source)
    if file.key is not None:
        raise DataError(f"{source}: it has no sheets or named parts. Remove `key`.")
    options = {
        name: getattr(file, name)
        for name in ("encoding", "separator", "decimal", "skip", "missing")
    }
    return content or TextSheet(raw, source, **options)


def _bounded(stream: IO[bytes], source: str) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**28):
        parts.append(part)
        _check_size(size := size + len(part), source)
    return b"".join(parts)


def _check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{source}: it is too large. The limit is {MAX_BYTES // 2**30} GiB, unpacked."
        )


def _unpacked(raw: bytes, path: Path) -> tuple[bytes, str]:
    """Undo any compression, and return the content with the suffix that tells its format."""
    suffix = path.suffix.lower()
    for mark, unpack in _PACKERS.items():
        if raw.startswith(mark):
            inner = Path(path.stem).suffix.lower() if suffix in (".gz", ".bz2", ".xz") else suffix
            return _bounded(unpack(io.BytesIO(raw)), str(path)), inner
    if raw.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), str(path))
            if suffix in (*_WORKBOOKS, ".npz"):
                return raw, suffix
            names = [
                n
                for n in archive.namelist()
                if not n.endswith("/") and not n.startswith("__MACOSX")
            ]
            if "xl/workbook.xml" in names:
                return raw, ".xlsx"
            if len(names) != 1:
                raise DataError(
                    f"{path}: it holds {len(names)} files ({listing(names, 4)}). Unpack the one "
                    "that you want."
                )
            return archive.read(names[0]), Path(names[0]).suffix.lower()
    return raw, suffix
