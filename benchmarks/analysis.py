"""`phaseref analyse` on a long log, beside pandas and allantools. Exits 1 if a target is missed.

python -m benchmarks.analysis [--rows 10000000] [--repeats 3]

phaseref gives all of its figures. The peer only reads the file, and gives the Allan deviation at
the same taus.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

MOST_GB = 1.2
MOST_CPU_RATIO = 2.0
PERIOD_S = 0.1
FORMS = ("seconds", "seconds, temperature and gaps", "ISO dates")
PEER = """
import json, sys, allantools, pandas
table = pandas.read_csv(sys.argv[1], parse_dates=["time"] if sys.argv[2] == "ISO dates" else None)
delay_s = table["error_ps"].to_numpy() * 1e-12
print(allantools.oadev(delay_s, rate=10, taus=json.loads(sys.argv[3]))[1].tolist())
"""


def write_log(path, form, rows):
    import pandas

    random, row = np.random.default_rng(0), np.arange(rows)
    error_ps = random.normal(0, 0.1, rows) + random.normal(0, 0.001, rows).cumsum()
    table = pandas.DataFrame({"time": 1.7e9 + row * PERIOD_S, "error_ps": error_ps}).round(5)
    if "temperature" in form:
        table["temp_c"] = (25 + np.sin(row / 1e5)).round(3)
        table = table[row % 1_000_000 < 999_000]
    if form == "ISO dates":
        table["time"] = pandas.to_datetime(1_700_000_000_000 + row * 100, unit="ms")
    table.to_csv(path, index=False)


def measure(*arguments):
    """A new Python's output, CPU seconds and peak gigabytes."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[:3]} failed")
    return json.loads(output), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options, missed = parser.parse_args(), 0
    print("| Log | CPU (s) | Peer's CPU (s) | Ratio | Memory (GB) | Peer's memory (GB) |")
    print("|---|---|---|---|---|---|")
    for form in FORMS:
        with tempfile.TemporaryDirectory() as folder:
            path, ours, peers = Path(folder) / "log.csv", [], []
            with ProcessPoolExecutor(1) as apart:  # a child would inherit this process's peak
                apart.submit(write_log, path, form, options.rows).result()
            for _ in range(options.repeats):
                figures, *cost = measure("-m", "ioc", "analyse", path, "--json")
                taus_s = [point["tau_s"] for point in figures["adev"]]
                expected, *peers_cost = measure("-c", PEER, path, form, json.dumps(taus_s))
                ours.append(cost)
                peers.append(peers_cost)
        if not figures["gaps"]:
            np.testing.assert_allclose([p["value"] for p in figures["adev"]], expected, rtol=1e-6)
        (cpu_s, gb), (peers_s, peers_gb) = np.median(ours, axis=0), np.median(peers, axis=0)
        cells = (f"{each:.2f}" for each in (cpu_s, peers_s, cpu_s / peers_s, gb, peers_gb))
        print(f"| {form} | {' | '.join(cells)} |", flush=True)
        missed += (gb > MOST_GB) + (cpu_s > MOST_CPU_RATIO * peers_s)
    sys.exit(f"{missed} targets were missed" if missed else 0)


if __name__ == "__main__":
    main()
