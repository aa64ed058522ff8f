"""Rebuild the weights that `sample_policy` ships, and report the time and memory that it took."""

import argparse
import resource
import time
from pathlib import Path

import fastes_nb as fe

DATA = Path(__file__).parents[1] / "fastes_nb" / "_data"
OBJECTIVES = ["bound", "error"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objective", choices=OBJECTIVES, help="rebuild only this one")
    chosen = parser.parse_args().objective
    for objective in [chosen] if chosen else OBJECTIVES:
        started, used = time.perf_counter(), time.process_time()
        policy = fe.train_policy(fe.sample_prior(0.6), 1e7, objective=objective, rng=0)
        fe.save(policy, DATA / f"policy_{objective}.nc")
        minutes = (time.perf_counter() - started) / 60
        cpu = (time.process_time() - used) / 60
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{objective}: {minutes:.1f} minutes ({cpu:.1f} of processor), {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
