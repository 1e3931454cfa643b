"""Fits each day of measured cable delay, and scores the next. Exits 1 if a target is missed.

python -m benchmarks.cables FOLDER [--input temp_degc ...] [--around 3]

FOLDER has a CSV file for each station, with the columns `time`, `run`, `error_ps` and the inputs.
"""

import argparse
import csv
import sys
from datetime import datetime
from itertools import groupby
from pathlib import Path
from statistics import median

import numpy as np

from ioc.control.drift import Run, fit

MOST_HARMFUL_SHARE = 0.15
LEAST_MEDIAN_GAINS = {"kokee": 2.5}


def days(path, inputs):
    with path.open(newline="") as file:
        for _, group in groupby(csv.DictReader(file), lambda row: row["run"]):
            rows = list(group)
            time_s = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
            columns = {
                name: np.array([float(row[name] or "nan") for row in rows])
                for name in ("error_ps", *inputs)
            }
            yield Run(time_s, columns.pop("error_ps"), columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--input", action="append")
    parser.add_argument("--around", type=int, help="score on this many days before and after")
    options = parser.parse_args()
    if not (paths := sorted(options.folder.glob("*.csv"))):
        parser.error(f"{options.folder} has no CSV file")
    print("| Station | Pairs of days | Accepted | Next day worse | Median gain |")
    print("|---|---|---|---|---|")
    accepted = harmful = missed = 0
    for path in paths:
        runs = list(days(path, options.input or ["temp_degc"]))
        apart = range(-options.around, options.around + 1) if options.around else [1]
        pairs = [
            (result, runs[day + step])
            for day, result in enumerate(fit([run]) for run in runs)
            for step in apart
            if step and 0 <= day + step < len(runs)
        ]
        gains = [each.model.score([day]).gain for each, day in pairs if each.accepted]
        worse, typical = sum(g < 1 for g in gains), median(gains + [1] * (len(pairs) - len(gains)))
        print(f"| {path.stem} | {len(pairs)} | {len(gains)} | {worse} | {typical:.2f} |")
        accepted, harmful = accepted + len(gains), harmful + worse
        missed += typical < LEAST_MEDIAN_GAINS.get(path.stem, 0)
    print(f"\n{harmful} of {accepted} accepted fits made the next day worse.")
    missed += harmful > MOST_HARMFUL_SHARE * accepted
    sys.exit(f"{missed} targets were missed" if missed else 0)


if __name__ == "__main__":
    main()
