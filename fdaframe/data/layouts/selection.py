"""Decide which columns belong to a curve. One that is unlike its neighbours never does."""

import re
from collections import Counter

from fdaframe.data.layouts.labels import Form, Labels, form_of, without_stem
from fdaframe.errors import DataError, listing, suggest
from fdaframe.spec.files import CurveFile
from fdaframe.spec.patterns import matches


def curve_positions(labels: Labels, file: CurveFile, beside_table: bool) -> list[int]:
    """Return the positions of the labels that are the curve's points.

    `beside_table` says that the file is the table too, so that other columns are expected.
    """
    if isinstance(file.select, tuple):
        return [position_of(name, list(labels.texts), file.path) for name in file.select]
    if file.select is not None:
        return _matching(labels, file.select, file.path)
    forms = [form_of(text) for text in without_stem(labels.texts)]
    form, count = next(iter(Counter(filter(None, forms)).most_common(1)), (None, 0))
    counted_out = isinstance(file.grid, tuple) and len(file.grid) == len(forms) and not beside_table
    if form is None or count < 2 or count == len(forms) or counted_out:
        return list(range(len(forms)))
    for at, text in enumerate(labels.texts):
        if forms[at] != form and (not beside_table or re.search(r"\d", text)):
            raise _unlike(labels, at, forms.index(form), form)
    return [at for at, own in enumerate(forms) if own == form]


def position_of(name: str, names: list[str], source: str) -> int:
    """Find a column by its name, or by that in another letter case if only one has it."""
    found = [at for at, own in enumerate(names) if own == name] or [
        at for at, own in enumerate(names) if own.casefold() == name.casefold()
    ]
    if len(found) > 1:
        raise DataError(f"{source}: two columns are named {name!r}. Rename one.")
    if not found:
        raise DataError(f"{source}: it has no column {name!r}. {suggest(name, names)}")
    return found[0]


def _matching(labels: Labels, pattern: str, source: str) -> list[int]:
    """The * stands for a grid point, so x_* takes x_850 and leaves x_mean."""
    texts = labels.texts
    found = [at for at, text in enumerate(texts) if matches(pattern, text)] or [
        at for at, text in enumerate(texts) if matches(pattern.casefold(), text.casefold())
    ]
    if not found:
        raise DataError(
            f"{source}: no column fits `select: {pattern}`. It has: {listing(texts, 20)}."
        )
    before, _, after = pattern.partition("*")
    left, right = (len(own) * bool(re.search(r"\d", own)) for own in (before, after))
    stems = {at: texts[at][left : len(texts[at]) - right] for at in found}
    forms = {at: form_of(stem) for at, stem in stems.items()}
    common = [form for form, count in Counter(forms.values()).most_common() if form and count > 1]
    common = [own for own in common if own.before.casefold() == before[left:].casefold()] or common
    if not common:
        return found
    if len(common) > 1:
        raise DataError(
            f"{source}: `select: {pattern}` fits columns of several curves. Use one of: "
            f"{listing([own.pattern for own in common])}."
        )
    chosen = [at for at in found if forms[at] == common[0]]
    for at in found:
        if forms[at] != common[0] and _nearly(stems[at], common[0]):
            raise _unlike(labels, at, chosen[0], common[0])
    return chosen


def _nearly(text: str, form: Form) -> bool:
    """Tell whether a label starts as the form's do, and so is more likely a slip than a name."""
    return bool(re.match(rf"{re.escape(form.before)}[-−.]?\d", text))


def _unlike(labels: Labels, at: int, example: int, form: Form) -> DataError:
    text, like = labels.texts[at], labels.texts[example]
    pattern = like.replace(without_stem(labels.texts)[example], form.pattern)
    others = f"leave it out with `select: '{pattern}'`, or " * (not _nearly(text, form))
    return DataError(
        f"{labels.place(at)}: {text[:40]!r} is not a grid point written like {like!r}. Correct it, "
        f"{others}list the curve's columns under `select`."
    )
