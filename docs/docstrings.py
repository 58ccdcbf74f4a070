"""Lay out our docstrings' one-line entries, `name : meaning`, as the site's parser expects them."""

import re
from typing import Any

import griffe


class OneLineEntries(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^([\w, ]+) : ", r"\1\n    ", obj.docstring.value)
