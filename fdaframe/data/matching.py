"""Line up variables row by row, by id wherever there are ids."""

from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any

import attrs
import numpy as np

from fdaframe.arrays import Array
from fdaframe.data.cells import is_number, label
from fdaframe.data.columns import Column
from fdaframe.data.curves import Curves
from fdaframe.data.sources import as_source
from fdaframe.errors import DataError, SpecError, counted, listing, suggest
from fdaframe.spec.files import Range

SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")


@attrs.frozen(eq=False)
class Matched:
    """Variables, and which of each one's rows stands for each id.

    Attributes
    ----------
    readings : how each file was understood.
    notes, warnings : what was left out on purpose, and otherwise.
    """

    variables: dict[str, Curves | Column]
    ids: tuple[str, ...]
    rows: dict[str, Array]
    readings: list[str]
    notes: list[str]
    warnings: list[str]


def match(data: Any, names: Collection[str]) -> Matched:
    """Take the named variables' rows that pass the filter, in the first variable's order."""
    source = as_source(data)
    variables = {name: source.get(name) for name in (*names, *source.filter)}
    passing = _passing(variables, source.filter)
    unwanted: set[str] = set()
    for name, marks in passing.items():
        unwanted |= {
            own for own, kept in zip(variables[name].ids or (), marks, strict=False) if not kept
        }
    ids, rows, warnings = _aligned(variables, unwanted)
    kept = np.all(
        [np.ones(len(ids), dtype=bool), *(marks[rows[name]] for name, marks in passing.items())],
        axis=0,
    )
    if not kept.any():
        raise DataError("no row passes the `filter`, or there are none. Supply some, or loosen it.")
    if kept[-1] and ids[-1].casefold() in SUMMARIES:
        warnings.append(f"The last row's id is {ids[-1]!r}. If it sums up the others, delete it.")
    notes = [f"The filter kept {kept.sum():,} of {counted(len(kept), 'row')}."] if passing else []
    ids, rows = tuple(compress(ids, kept)), {name: own[kept] for name, own in rows.items()}
    return Matched(
        {name: variables[name] for name in names}, ids, rows, source.readings, notes, warnings
    )


def _passing(
    variables: dict[str, Curves | Column], conditions: Mapping[str, Any]
) -> dict[str, Array]:
    """Mark the rows of each filtering variable that meet its condition."""
    passing = {}
    for name, condition in conditions.items():
        column, place = variables[name], ("data", "filter", name)
        if isinstance(column, Curves):
            raise SpecError("this is a curve. Filter on a column of the table.", place)
        if isinstance(condition, Range):
            passing[name] = condition.holds(column.numbers())
            continue
        labels = column.labels()
        keys = np.array([_key(own) for own in labels], dtype=object)
        passing[name] = np.zeros(len(column), dtype=bool)
        for value in condition:
            if not (found := keys == _key(label(value))).any():
                raise SpecError(
                    f"no row has the value {value!r}. {suggest(value, sorted(set(labels)))}", place
                )
            passing[name] |= found
    return passing


def _key(text: str) -> object:
    return float(text.replace("−", "-").replace(",", ".")) if is_number(text) else text.casefold()


def _aligned(
    variables: dict[str, Curves | Column], unwanted: set[str]
) -> tuple[tuple[str, ...], dict[str, Array], list[str]]:
    labelled = {name: item.ids for name, item in variables.items() if item.ids is not None}
    if len(labelled) == len(variables):
        return _by_id(labelled, unwanted)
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
    return ids, dict.fromkeys(variables, order), []


def _by_id(
    labelled: dict[str, tuple[str, ...]], unwanted: set[str]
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
    everyone = {
        k: own
        for ids in owners
        for k, own in zip(keys[ids], ids, strict=True)
        if own not in unwanted
    }
    rows: dict[str, Array] = {}
    for ids, names in owners.items():
        known = positions[ids]  # looked up once: hashing all the ids for each of them is quadratic
        rows |= dict.fromkeys(names, np.array([known[key] for key in common]))
        if absent := [own for key, own in everyone.items() if key not in known]:
            warnings.append(
                f"Left out {counted(len(absent), 'id')} not found in {listing(names, 3)}: "
                f"{listing(absent)}."
            )
    return tuple(first[row] for row in rows[owners[first][0]]), rows, warnings


def _without_zeros(text: str) -> str:
    return text.lstrip("0") or "0" if text.isdecimal() else text


def _shared(keys: dict[tuple[str, ...], tuple[str, ...]]) -> int:
    return len(set.intersection(*map(set, keys.values())))
