"""Run studies of the sweep in ../shared, and fail if any crashes.

    python -m tests.studies.sweep_crashes [COUNT]

The sweep's own exit status also judges its false claims, which takes thousands of studies.
"""

import importlib
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SHARED = Path(__file__).parents[3] / "shared"
sys.path.insert(0, str(SHARED))


def crash(seed, only):
    """Return a study's crash, or empty text. One that was slow runs again, now compiled."""
    sweep = importlib.import_module("sweep")
    found = sweep.trial(seed, only)["crash"]
    return sweep.trial(seed, only)["crash"] if found.startswith("TimeoutError") else found


def main(count):
    if not (SHARED / "sweep.py").exists():
        print("Skipped the sweep: there is no ../shared/sweep.py.")
        return 0
    with ProcessPoolExecutor(2) as pool:
        crashes = list(pool.map(crash, range(count), itertools.repeat({})))
    for seed, message in enumerate(crashes):
        if message:
            print(f"Seed {seed}: {message}")
    print(f"{sum(map(bool, crashes))} of {count} studies of the sweep crashed.")
    return int(any(crashes))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100))
