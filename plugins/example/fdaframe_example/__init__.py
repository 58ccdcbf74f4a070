"""An example plugin."""

from fdaframe import hookimpl
from fdaframe_example.change import Change
from fdaframe_example.fair import Fair
from fdaframe_example.group_log_sum import GroupLogSum
from fdaframe_example.legendre import Legendre
from fdaframe_example.momentum import Momentum
from fdaframe_example.stretches import Stretches


@hookimpl
def fdaframe_components() -> list[type]:
    return [Legendre, GroupLogSum, Fair, Momentum, Change, Stretches]
