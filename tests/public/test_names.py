"""The public names are a promise, so none may come or go by accident."""

from tests.public import names


def test_the_public_names_are_the_recorded_ones():
    assert list(names.lines()) == names.RECORD.read_text().splitlines(), (
        "To add a name or an argument, run: python -m tests.public.names. Released ones must stay."
    )
