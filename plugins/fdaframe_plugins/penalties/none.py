"""No penalty."""

from typing import ClassVar

import attrs

from fdaframe_plugins.penalties._groupless import Groupless


@attrs.frozen(kw_only=True)
class NoPenalty(Groupless):
    """No penalty besides the term's roughness."""

    name: ClassVar[str] = "none"
    norm: ClassVar[int] = 1
    orthonormal: ClassVar[bool] = False

    strength: float = attrs.field(default=0.0, init=False, repr=False)
