"""The papers' simulation studies, run on demand with `python -m tests.studies`."""
