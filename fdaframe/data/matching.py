"""Line up variables row by row, by id wherever there are ids."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.columns import Column, as_column
from fdaframe.data.curves import Curves
from fdaframe.data.files import DataFiles, UnknownVariable
from fdaframe.errors import DataError, counted, listing


@attrs.frozen(eq=False)
class Matched:
    """Variables, and which of each one's rows stands for each id.

    Attributes
    ----------
    readings : how each file was understood.
    warnings : what was left out.
    """

    variables: dict[str, Curves | Column]
    ids: tuple[str, ...]
    rows: dict[str, Array]
    readings: list[str]
    warnings: list[str]


def match(data: Any, names: Collection[str]) -> Matched:
    """Take the named variables from files or from a mapping. Rows follow the first variable."""
    if isinstance(data, DataFiles):
        variables, readings = data.read(names)
    else:
        variables, readings = _from_python(data, names), []
    labelled = {name: item.ids for name, item in variables.items() if item.ids is not None}
    if len(labelled) == len(variables):
        ids, rows, warnings = _by_id(labelled)
        return Matched(variables, ids, rows, readings, warnings)
    if len(set(labelled.values())) > 1:
        bare = [name for name in variables if name not in labelled]
        raise DataError(
            f"the ids of {listing(list(labelled))} differ or are in different orders, so "
            f"{listing(bare)} cannot be matched by position. Give every variable ids."
        )
    if len({len(item) for item in variables.values()}) > 1:
        sizes = {len(item): name for name, item in reversed(variables.items())}
        counts = [f"{name} has {size}" for size, name in sizes.items()]
        raise DataError(f"the numbers of rows differ: {listing(counts)}. Give each the same rows.")
    order = np.arange(len(next(iter(variables.values()))))
    ids = next(iter(labelled.values()), tuple(map(str, order)))
    return Matched(variables, ids, dict.fromkeys(variables, order), readings, [])


def _from_python(data: Any, names: Collection[str]) -> dict[str, Curves | Column]:
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        raise DataError(
            f"expected the data as a dict from names to values, but got {type(data).__name__}."
        )
    variables: dict[str, Curves | Column] = {}
    for name in names:
        if name not in data:
            raise UnknownVariable(name, [str(key) for key in data])
        variables[name] = (
            data[name] if isinstance(data[name], Curves) else as_column(name, data[name])
        )
    return variables


def _by_id(
    labelled: dict[str, tuple[str, ...]],
) -> tuple[tuple[str, ...], dict[str, Array], list[str]]:
    owners: dict[tuple[str, ...], list[str]] = {}
    for name, ids in labelled.items():
        owners.setdefault(ids, []).append(name)
    warnings = []
    keys = {ids: ids for ids in owners}
    # Spreadsheets turn 007 into 7. They are one id, unless some variable tells them apart.
    bare = {ids: tuple(map(_without_zeros, ids)) for ids in owners}
    if all(len(set(ids)) == len(ids) for ids in bare.values()) and _shared(bare) > _shared(keys):
        keys = bare
        warnings.append("Ids that differ only in leading zeros, as 007 and 7 do, were matched.")
    positions = {ids: {key: row for row, key in enumerate(keys[ids])} for ids in owners}
    first = next(iter(owners))
    common = [key for key in keys[first] if all(key in known for known in positions.values())]
    if not common:
        samples = "; ".join(f"{names[0]} has {listing(ids, 3)}" for ids, names in owners.items())
        raise DataError(f"no id is in every variable: {samples}. Use the same ids everywhere.")
    everyone = {key: label for ids in owners for key, label in zip(keys[ids], ids, strict=True)}
    rows = {}
    for ids, names in owners.items():
        rows |= dict.fromkeys(names, np.array([positions[ids][key] for key in common]))
        if absent := [label for key, label in everyone.items() if key not in positions[ids]]:
            warnings.append(
                f"Left out {counted(len(absent), 'id')} not found in {listing(names, 3)}: "
                f"{listing(absent)}."
            )
    return tuple(first[positions[first][key]] for key in common), rows, warnings


def _without_zeros(label: str) -> str:
    return label.lstrip("0") or "0" if label.isdecimal() else label


def _shared(keys: dict[tuple[str, ...], tuple[str, ...]]) -> int:
    return len(set.intersection(*map(set, keys.values())))
