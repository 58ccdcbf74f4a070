"""Find the curves, their grids and the scalars among a workspace's arrays."""

from collections import Counter
from typing import Any

import numpy as np

from fdaframe.data.formats.contents import Bundle, Content, Labelled, Ragged
from fdaframe.data.layouts.arrays import is_automatic
from fdaframe.data.layouts.labels import Labels, points_of
from fdaframe.data.layouts.tables import could_be_grid
from fdaframe.data.survey.proposal import Proposal
from fdaframe.data.survey.tables import LEAST_POINTS
from fdaframe.errors import DataError, listing


def propose_arrays(found: Proposal, whole: Content) -> None:
    """Take the length that most arrays share for the number of rows."""
    items = whole.keys() if isinstance(whole, Bundle) else {"": whole}
    shapes = {key: _shape(own) for key, own in items.items()}
    tables = [key for key, own in items.items() if isinstance(own, Bundle) and shapes[key]]
    shapes = {key: own for key, own in shapes.items() if own and _parent(key) not in tables}
    grids = [
        key
        for key in shapes
        if _is_timed(key) or could_be_grid(getattr(items[key], "values", None))
    ]
    arrays = {key: own for key, own in shapes.items() if len(own) > 1 and key not in grids}
    if not arrays:
        return
    votes: Counter[int] = Counter()
    for key, shape in shapes.items():
        votes.update(shape[:1] * (len(shape) > 1) + shape * (2 * (key not in grids)))
    timed = {shapes[key][-1] for key in grids if _is_timed(key)}
    sizes = (size for shape in arrays.values() for size in shape if size >= LEAST_POINTS)
    rows = max(sizes, key=lambda size: (size not in timed, votes[size]), default=0)
    for key, shape in arrays.items():
        if rows in shape and _name(key) not in found.curves:
            fitting = {own: shapes[own] for own in grids}
            _add(found, key, items[key], shape, shape.index(rows), fitting)
    if parents := Counter(_parent(key) for key, shape in shapes.items() if shape == (rows,)):
        parent = parents.most_common(1)[0][0]
        lengths = Counter(
            own
            for key, own in shapes.items()
            if _parent(key) == parent and len(own) == 1 and key not in grids
        )
        if lengths and lengths.most_common(1)[0][0] == (rows,):
            found.table = {"key": parent} if parent else {}
    if others := [key for key, shape in arrays.items() if rows not in shape]:
        found.questions.append(f"Are these needed, which have other shapes? {listing(others)}.")


def _add(
    found: Proposal,
    key: str,
    item: Content,
    shape: tuple[int, ...],
    rows: int,
    grids: dict[str, tuple[int, ...]],
) -> None:
    """Add an array whose axis `rows` is of the ids."""
    name, others = _name(key) or "curve", [at for at in range(len(shape)) if at != rows]
    along = max(others, key=shape.__getitem__)
    if shape[along] < LEAST_POINTS or len(shape) > 3:
        return
    options: dict[str, Any] = {"key": key} if key else {}
    if len(shape) == 3:
        roles = {rows: "id", along: "time"}
        name, options["axes"] = f"{name}_*", [roles.get(at, "variable") for at in range(3)]
    elif rows:
        options["layout"] = "transposed"
    fitting = [own for own, size in grids.items() if size in (shape, (shape[along],))]
    fitting.sort(key=lambda own: (_parent(own) != _parent(key), not _is_timed(own)))
    if _are_points(_labels(item, along)):
        found.curves[name] = options
    elif fitting:
        found.curves[name] = options | {"grid": {"key": fitting[0]}}
        found.questions.append(f"Is {fitting[0]} the grid of {name}?")
    else:
        found.add_unlabelled(name, options)


def _name(key: str) -> str:
    return key.rpartition(".")[2]


def _is_timed(key: str) -> bool:
    name = _name(key).casefold()
    return name in ("t", "lt", "grid", "argvals") or name.endswith(("time", "times"))


def _parent(key: str) -> str:
    return key.rpartition(".")[0]


def _shape(item: Content) -> tuple[int, ...]:
    """Return the shape of a vector, or of what could be curves, such as a frame of many numbers."""
    if isinstance(item, Ragged):
        return len(item.vectors), sum(map(len, item.vectors))
    if isinstance(item, Labelled):
        usable = np.ndim(item.values) == 1 or item.values.dtype.kind in "fiub"
        return np.shape(item.values) if usable else ()
    shapes = {_shape(own) for own in item.items.values()}
    names = list(item.items)
    if item.is_flat_frame and len(shapes) == 1 and (is_automatic(names) or _are_points(names[1:])):
        return *shapes.pop(), len(item.items)
    return ()


def _labels(item: Content, axis: int) -> list[str] | None:
    if isinstance(item, Bundle):
        return list(item.items) if axis else item.ids
    return item.labels[axis] if isinstance(item, Labelled) else None


def _are_points(labels: list[str] | None) -> bool:
    try:
        return bool(
            labels and not is_automatic(labels) and points_of(Labels(labels, str), []) is not None
        )
    except DataError:
        return False
