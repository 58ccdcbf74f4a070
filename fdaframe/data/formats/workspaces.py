"""Files of named arrays, from NumPy, MATLAB and R. None of them can run code."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import label
from fdaframe.data.formats.contents import Bundle, Labelled
from fdaframe.errors import DataError, needing


def read_npy(raw: bytes, source: str) -> Labelled:
    stream = io.BytesIO(raw)
    version = np.lib.format.read_magic(stream)
    read = (
        np.lib.format.read_array_header_1_0
        if version == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read(stream)
    if dtype.hasobject:
        raise DataError(
            f"{source}: it holds pickled objects, which could run code. Save arrays of numbers or "
            "of text, with allow_pickle=False."
        )
    values: Array = np.frombuffer(raw, dtype, offset=stream.tell())
    return Labelled(values.reshape(shape, order="F" if fortran else "C"))


def read_npz(raw: bytes, source: str) -> Bundle:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return Bundle(
            {
                name.removesuffix(".npy"): read_npy(archive.read(name), source)
                for name in archive.namelist()
            }
        )


def read_mat(raw: bytes, source: str) -> Labelled | Bundle:
    from scipy.io import loadmat

    if raw.startswith(b"MATLAB 7.3"):
        raise DataError(
            f"{source}: MATLAB's format 7.3 is not supported. Save it with save(..., '-v7')."
        )
    content = loadmat(io.BytesIO(raw), simplify_cells=True)
    return _wrapped({name: item for name, item in content.items() if not name.startswith("__")})


def read_r(raw: bytes, source: str) -> Labelled | Bundle:
    """Read .rda or .rds. Data frames are kept as they are, since they may hold matrices."""
    with needing("r", source):
        import rdata

    def frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Bundle:
        names = attributes.get("row.names", ())
        automatic = np.ma.is_masked(names) or not len(names)
        items = {str(name): _wrapped(column) for name, column in columns.items()}
        return Bundle(items, None if automatic else [label(name) for name in names], is_frame=True)

    def date(days: Any, attributes: Mapping[str, Any]) -> Array:
        days = np.ma.filled(np.ma.asarray(days, dtype=float), np.nan)
        return np.where(
            np.isnan(days), "", np.nan_to_num(days).astype(int).astype("datetime64[D]").astype(str)
        )

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": frame, "Date": date}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it reads as their plain content
        return _wrapped(
            rdata.conversion.convert(rdata.parser.parse_data(raw), classes, default_encoding="utf8")
        )


def _wrapped(item: Any) -> Labelled | Bundle:
    if isinstance(item, Bundle):
        return item
    if isinstance(item, Mapping):
        return Bundle({str(name): _wrapped(inner) for name, inner in item.items()})
    if hasattr(item, "coords"):
        labels = [
            [label(own) for own in item.coords[d].values] if d in item.coords else None
            for d in item.dims
        ]
        return Labelled(item.values, tuple(labels))
    return Labelled(
        item if hasattr(item, "shape") else np.array(item if np.isscalar(item) else None)
    )
