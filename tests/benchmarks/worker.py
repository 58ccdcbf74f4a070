"""Time one job in a process of its own, and print its figures as JSON."""

import json
import sys
import time
import warnings

from tests.benchmarks.default_fits import peak_megabytes


def prepared(job, side, size):
    if job.startswith("path"):
        from tests.benchmarks import group_path

        return getattr(group_path, side)(group_path.Case(job.removeprefix("path_"), size))
    if job.startswith(("logistic", "poisson", "cox")):
        from tests.benchmarks import likelihood_path

        return getattr(likelihood_path, side)(likelihood_path.Case(*job.split("_"), size))
    if job == "historical":
        from tests.benchmarks import historical

        return getattr(historical, side)(historical.case(size))
    from tests.benchmarks import jobs

    return getattr(jobs, job)(size), lambda result: getattr(result, "objective", None)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    work, objective = prepared(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    times = []
    # The first call imports and compiles, so there is always a second.
    while len(times) < 2 or (len(times) < 10 and sum(times) < 6):
        result, started = None, time.process_time()
        result = work()
        times.append(time.process_time() - started)
    print(
        json.dumps(
            {"seconds": min(times), "megabytes": peak_megabytes(), "objective": objective(result)}
        )
    )
