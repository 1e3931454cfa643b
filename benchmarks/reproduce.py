"""Every paper's experiment over many seeds, against its targets. Exits 1 if one is missed.

python -m benchmarks.reproduce [KIND ...] [--seeds 20] [--first-seed 0] [--write]
"""

import argparse
import json
import logging
import math
import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from ioc.experiments import Setup, load_experiment, report
from ioc.links import KINDS, Method

DOCS = Path(__file__).parents[1] / "docs"
DOUBLED = {"error_scale": 2}
DOUBLED_SEEDS = 3


def run_once(job):
    kind, method, keys, seed = job
    logging.disable(logging.WARNING)
    setup, experiment = Setup(kind, method, seed, **json.loads(keys)), load_experiment(kind)
    started_s = time.process_time()
    outcome = experiment.run(setup)
    return outcome.figures | {"cpu_s": time.process_time() - started_s}


def variant(sim=None, keys=None):
    return json.dumps({"sim": sim or {}, "keys": keys or {}})


def case_of(target):
    return target.method, variant(target.sim, target.keys)


def number(value):
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(runs, key):
    values = [run[key] for run in runs if key in run]
    if not values:
        return "-"
    return f"{number(median(values))} [{number(min(values))} … {number(max(values))}]"


def bounds(target):
    low, high = number(target.low), number(target.high)
    if target.low == -math.inf:
        return f"≤ {high}"
    return f"≥ {low}" if target.high == math.inf else f"{low} to {high}"


def section(kind, seeds, pool):
    """One kind's tables, and how many of its targets were missed."""
    experiment = load_experiment(kind)
    cases = {(method, variant()): seeds for method in Method}
    cases |= {case_of(target): seeds for target in experiment.targets}
    cases |= {(method, variant(DOUBLED)): seeds[:DOUBLED_SEEDS] for method in Method}
    pending = {
        case: [pool.submit(run_once, (kind, *case, seed)) for seed in each]
        for case, each in cases.items()
    }
    runs = {case: [job.result() for job in jobs] for case, jobs in pending.items()}

    lines = [f"## `{kind}`", "", f"{experiment.title}.", ""]
    lines += ["| Figure | Paper, measured | `published` | `enhanced` |", "|---|---|---|---|"]
    rows = [
        (f"{each.label}, `{each.key}`", each.paper, each.key, variant())
        for each in experiment.figures
    ]
    headline = experiment.figures[0].key
    rows += [(f"`{headline}` with error terms doubled", "", headline, variant(DOUBLED))]
    rows += [("CPU time for a seed (s)", "", "cpu_s", variant())]
    for label, paper, key, sim in rows:
        ours = " | ".join(spread(runs[method, sim], key) for method in Method)
        lines.append(f"| {label} | {paper or '-'} | {ours} |")

    lines += ["", "| Target | Plant | Bounds | Result | Met |", "|---|---|---|---|---|"]
    missed = 0
    for target in experiment.targets:
        case = runs[case_of(target)]
        if target.over:
            pairs = zip(case, runs[case_of(target.over)], strict=True)
            case = [{target.key: run[target.key] / other[target.key]} for run, other in pairs]
        values = [run[target.key] for run in case]
        judged = values if target.each_seed else [median(values)]
        met = all(target.low <= value <= target.high for value in judged)
        missed += not met
        plant = ", ".join(f"`{key}: {value}`" for key, value in target.sim.items()) or "default"
        lines.append(
            f"| {target.method}, `{target.key}`, {'every seed' if target.each_seed else 'median'} "
            f"| {target.label or plant} | {bounds(target)} | {spread(case, target.key)} "
            f"| {'yes' if met else '**no**'} |"
        )
    return "\n".join(lines) + "\n", missed


def write(kind, text):
    page = DOCS / "results.md"
    old, own = page.read_text(), re.compile(rf"^## `{kind}`\n.*?(?=\n## |\Z)", re.M | re.S)
    page.write_text(own.sub(lambda _: text, old) if own.search(old) else f"{old}\n{text}")
    draw(kind)


def draw(kind):
    setup, experiment = Setup(kind, Method.PUBLISHED, 0), load_experiment(kind)
    report.draw(experiment, setup, experiment.run(setup), DOCS / "images" / f"{kind}.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, metavar="KIND")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--write", action="store_true", help="renew docs/results.md and its plots")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"there is no kind {unknown.pop()}")
    seeds, missed = range(options.first_seed, options.first_seed + options.seeds), 0
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for kind in options.kinds:
            text, misses = section(kind, seeds, pool)
            missed += misses
            print(text, flush=True)
            if options.write:
                write(kind, text)
    sys.exit(f"{missed} targets were missed" if missed else 0)


if __name__ == "__main__":
    main()
