"""Speed and memory, run on demand with `python -m tests.benchmarks`."""
