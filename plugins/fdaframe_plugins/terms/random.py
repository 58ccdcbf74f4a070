"""Effects that differ from subject to subject."""

from __future__ import annotations

from typing import ClassVar

import attrs

from fdaframe.interfaces import Grouped


@attrs.frozen
class Random(Grouped):
    """A number or a curve for each level of a variable, from an estimated normal distribution.

    A level that the fit never saw predicts as zero. With a categorical as `by`, one label in two
    of its levels stands for two levels, as class 1 of two schools does.
    """

    name: ClassVar[str] = "random"
