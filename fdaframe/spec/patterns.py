"""Names in which a * stands for any text."""


def matches(pattern: str, name: str) -> bool:
    """Tell whether a name fits a pattern in which one * stands for any text."""
    before, star, after = pattern.partition("*")
    return bool(star) and name.startswith(before) and name[len(before) :].endswith(after)
