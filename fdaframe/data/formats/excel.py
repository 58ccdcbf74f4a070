"""Excel and OpenDocument workbooks."""

import datetime
import io
from typing import Any

from fdaframe.data.cells import Notation, label
from fdaframe.data.formats.contents import Sheet, table_start
from fdaframe.errors import DataError, listing, needing, suggest


class ExcelSheet(Sheet):
    """One sheet of a workbook, which `key` names if several are in use."""

    def __init__(
        self, raw: bytes, source: str, key: str | None, skip: int, missing: tuple[str, ...]
    ) -> None:
        with needing("excel", source):
            from python_calamine import CalamineWorkbook
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if key is None:
            used = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
            if len(used) != 1:
                raise DataError(
                    f"{source}: it has {len(used)} sheets in use. Name one with `key`: "
                    f"{listing(used, 20)}."
                )
            key = used[0]
        if key not in book.sheet_names:
            raise DataError(f"{source}: it has no sheet {key!r}. {suggest(key, book.sheet_names)}")
        cells = book.get_sheet_by_name(key).to_python(skip_empty_area=False)
        rows = {
            line: [_text(cell) for cell in row] for line, row in enumerate(cells, 1) if line > skip
        }
        rows = {line: row for line, row in rows.items() if "".join(row).strip()}
        margin = min(
            (next(i for i, cell in enumerate(row) if cell.strip()) for row in rows.values()),
            default=0,
        )
        self._rows = [row[margin:] for row in rows.values()]
        start = table_start(self._rows[:50])
        del self._rows[:start]
        super().__init__(source, f"sheet {key}", list(rows)[start:], Notation(".", missing))

    def split(self, row: int) -> list[str]:
        return self._rows[row]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell if isinstance(cell, str) else label(cell)
