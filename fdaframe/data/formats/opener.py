"""Open each of a study's files once, or take a data frame in place of one."""

from collections.abc import Collection
from typing import NamedTuple

import attrs

from fdaframe.data.formats.contents import Bundle, Content
from fdaframe.data.formats.opening import open_file
from fdaframe.data.formats.sheets import Sheet
from fdaframe.errors import DataError
from fdaframe.spec.files import File


class Opened(NamedTuple):
    """The part of a file that its `key` names, and the data frame of which that is a column."""

    content: Sheet | Content
    frame: Bundle | None = None


class Opener:
    """Keeps what it has opened of the `shared` paths. A frame stands for the path `frame_path`."""

    def __init__(
        self, shared: Collection[str] = (), frame: Bundle | None = None, frame_path: str = ""
    ) -> None:
        self._shared, self._frame, self._frame_path = shared, frame, frame_path
        self._kept: dict[tuple[object, ...], Sheet | Content] = {}

    def open(self, file: File, names: bool | None = None, of_points: bool = False) -> Opened:
        """The arguments are those of `open_file`."""
        whole = self.whole(file, names, of_points)
        if not isinstance(whole, Bundle):
            if file.key is not None and not isinstance(whole, Sheet):
                raise DataError(f"{file.path}: it has no sheets or named parts. Remove `key`.")
            return Opened(whole)
        content = whole.pick(file.key, file.path)
        return Opened(content, whole.frame_around(content))

    def whole(
        self, file: File, names: bool | None = None, of_points: bool = False
    ) -> Sheet | Content:
        if self._frame and file.path == self._frame_path:
            return self._frame
        if not file.path:
            raise DataError(
                "a file in `data` has no `path`. Add it, or pass a data frame to `fit`."
            )
        reading = (*(getattr(file, field.name) for field in attrs.fields(File)), names is False)
        whole = self._kept.get((file.path,)) or self._kept.get(reading)
        whole = whole or open_file(file, names, of_points)
        if file.path in self._shared:
            self._kept[reading if isinstance(whole, Sheet) else (file.path,)] = whole
        return whole
