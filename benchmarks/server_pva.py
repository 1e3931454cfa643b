"""Compares our pvAccess server with QSRV2, and measures what it costs the loops when unwatched.

Run `python -m benchmarks.server_pva` on Linux, with the `dev` extra and C and C++ compilers. The
measures and the method are those of benchmarks/server.py.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import server
from benchmarks.server_rig import Rig, RigError, cpu_s
from tests.support.ca import free_port
from tests.support.ioc import RunningIoc, write_config
from tests.support.pva import pva_variables

NAMES = ["phaseref-pva", "qsrv2"]
LINKS = 4
WINDOW_S = 3.0
MOST_PERCENT = 5


def compare(rig: Rig, rounds: int) -> Iterator[list[str]]:
    samples = list(server.latencies(rig, NAMES, 2 * rounds + 1))
    for _ in range(rounds):
        for clients in server.LOADS:
            for name in NAMES:
                samples += server.monitor_cost(rig, name, clients)
    yield ["Measure", *(server.TITLES[name] for name in NAMES), "Ratio"]
    for measure in (*server.CPU.values(), *server.LATENCIES):
        ours, theirs = ([f for m, n, f in samples if (m, n) == (measure, name)] for name in NAMES)
        ratio = median(ours) / median(theirs)
        yield [measure, server.spread(ours), server.spread(theirs), f"{ratio:.2g}"]


def unwatched(folder: Path, rounds: int) -> Iterator[list[str]]:
    """Two real IOCs share one core, so that both fare alike. A round is a new pair.

    Their loops run as fast as they can. In real time, the cost of waking up would differ between
    the two by more than the target.
    """
    links = "".join(f"  L{n}: {{kind: wdm, backend: sim, seed: {n}}}\n" for n in range(LINKS))
    config = write_config(folder, f'prefix: "LAB:"\nlinks:\n{links}')
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    costs_us: dict[str, list[float]] = {"--pva": [], "--no-pva": []}

    def totals(ioc: RunningIoc) -> tuple[float, int]:
        cycles = sum(ioc.get(f"L{n}:Cycles") for n in range(LINKS))
        return cpu_s(ioc.process.pid), cycles

    for number in range(rounds):
        with contextlib.ExitStack() as stack:
            iocs = {}
            for flag in sorted(costs_us, reverse=number % 2 == 0):
                (own := folder / f"{number}{flag}").mkdir()
                variables = pva_variables(free_port())
                ioc = iocs[flag] = RunningIoc(own, config, flag, "--speed=1e4", variables=variables)
                stack.callback(ioc.start().kill)
                stack.callback(ioc.client.close)
            for ioc in iocs.values():
                ioc.wait_for("IOC:LockedLinks", LINKS)
                totals(ioc)
            for _ in range(3):
                before = {flag: totals(ioc) for flag, ioc in iocs.items()}
                time.sleep(WINDOW_S)
                for flag, ioc in iocs.items():
                    (first_s, first), (last_s, last) = before[flag], totals(ioc)
                    costs_us[flag].append((last_s - first_s) / (last - first) * 1e6)
    percent = median(100 * (a / b - 1) for a, b in zip(*costs_us.values(), strict=True))
    yield [f"{LINKS} links", "With pvAccess", "Without", "More (target)", "Met"]
    yield [
        "CPU for each cycle, µs",
        *map(server.spread, costs_us.values()),
        f"{percent:.1f} % (< {MOST_PERCENT})",
        "yes" if percent < MOST_PERCENT else "NO",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    with tempfile.TemporaryDirectory() as folder:
        try:
            server.print_table(compare(Rig(Path(folder), pva=True), rounds))
        except RigError as error:
            sys.exit(str(error))
        print()
        server.print_table(unwatched(Path(folder), rounds))
    print(f"\n{server.machine('p4p', 'pvxslibs', 'epicscorelibs')}")


if __name__ == "__main__":
    main()
