"""What a look at a file comes to."""

from typing import Any

import attrs


@attrs.define
class Proposal:
    """A `data` section for a file, and what could not be told from the file alone.

    Attributes
    ----------
    table, curves : the options of each, less the path.
    """

    table: dict[str, Any] | None = None
    curves: dict[str, dict[str, Any]] = attrs.Factory(dict)
    questions: list[str] = attrs.Factory(list)

    def add_unlabelled(self, name: str, options: dict[str, Any]) -> None:
        """Add curves whose file says nothing of their grid."""
        self.curves[name] = options | {"grid": {"start": 0, "stop": 1}}
        turned = "row" if options.get("layout") == "transposed" else "column"
        self.questions.append(
            f"What is the `grid` of {name}? It has no labels. If each {turned} is a curve, change "
            "its `layout`."
        )
