"""Conformance checks for plugin authors: call `check` on a component in your tests."""

from fdaframe.testing.checks import check
from fdaframe.testing.verdicts import ConformanceError

__all__ = ["ConformanceError", "check"]
