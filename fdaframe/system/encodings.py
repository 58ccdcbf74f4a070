"""Tell a text file's encoding."""

import codecs
import re
from pathlib import Path

from fdaframe.errors import DataError


def decode(raw: bytes, source: Path | str, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text and the name of its encoding."""
    if encoding:
        encodings = [encoding]
    elif raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["UTF-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["UTF-16"]
    elif b"\0" in raw[:2]:
        encodings = ["UTF-16-BE" if raw[0] == 0 else "UTF-16-LE"]
    else:
        encodings = ["UTF-8", "Windows-1252"]
        # Western text has accents here and there. Runs of them mean another script, or UTF-8
        # with a damaged byte, and any guess would garble the names.
        if not raw.isascii() and re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", raw):
            del encodings[1]
    for name in encodings:
        try:
            text = raw.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), name
    raise DataError(
        f"{source}: this is not text in {' or '.join(encodings)}. Save it as UTF-8, or name its "
        "`encoding`."
    )
