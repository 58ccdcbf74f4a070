"""An example plugin."""

from fdaframe import hookimpl
from fdaframe_example.group_log_sum import GroupLogSum
from fdaframe_example.legendre import Legendre


@hookimpl
def fdaframe_components() -> list[type]:
    return [Legendre, GroupLogSum]
