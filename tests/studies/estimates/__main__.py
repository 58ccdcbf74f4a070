"""Run the study on chosen seeds or kinds. The exit status is 1 if a target is missed."""

import argparse
import sys
from pathlib import Path

from tests.studies.estimates import NO_R, peers
from tests.studies.estimates.figures import by_kind, figures, judged, remarks
from tests.studies.estimates.kinds import FACTORS, seeds_with
from tests.studies.estimates.trials import trials


def kinds(text):
    """Read kinds that are written as in term=smooth,signal=weak."""
    only = dict(own.split("=") for own in text.split(","))
    for name, level in only.items():
        if level not in FACTORS.get(name, ()):
            choices = ", ".join(FACTORS.get(name, FACTORS))
            raise argparse.ArgumentTypeError(f"{name}={level} is unknown. Choose from {choices}.")
    return only


parser = argparse.ArgumentParser(prog="python -m tests.studies.estimates", description=__doc__)
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--count", type=int, default=400, help="the number of seeds")
parser.add_argument("--seeds", type=int, nargs="+", help="single seeds, in place of those two")
parser.add_argument("--only", type=kinds, default={}, help="keep the seeds that draw these kinds")
parser.add_argument("--jobs", type=int, help="default: STUDY_JOBS, or all cores")
parser.add_argument("--cache", type=Path, help="default: STUDY_PEERS, or .peers/estimates")
parser.add_argument("--out", type=Path, help="a CSV file, with a row for each design")
arguments = parser.parse_args()

if not peers.have_r():
    print(NO_R)
    sys.exit()
seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
if not (seeds := seeds_with(seeds, arguments.only)):
    parser.error("none of the seeds draws those kinds. Raise --count.")
table = judged(trials(seeds, arguments.cache, arguments.jobs))
if arguments.out:
    table.to_csv(arguments.out, index=False)
rows = list(figures(table))
print(*by_kind(table), sep="\n\n", end="\n\n")
print("| Figure | Ours (standard error) | Paper | Target |\n|---|---|---|---|", *rows, sep="\n")
print("", *remarks(table), sep="\n")
sys.exit(any(row.missed for row in rows))
