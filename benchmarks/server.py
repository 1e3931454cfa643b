"""Compares our Channel Access server with plain caproto, pythonSoftIOC and EPICS base.

Run `python -m benchmarks.server` on Linux, with the `bench` extra and a C compiler. The servers
take turns within each round, so that a drift in the machine's speed meets them all. Each figure
is the median of the rounds, with their range.
"""

import argparse
import contextlib
import os
import platform
import signal
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median

from benchmarks.server_peers import RATE_HZ
from benchmarks.server_rig import Rig, RigError

TITLES = {
    "phaseref": "phaseref",
    "caproto": "plain caproto",
    "softioc": "pythonSoftIOC",
    "base": "EPICS base",
    "phaseref-pva": "phaseref",
    "qsrv2": "QSRV2",
}
PEERS = ["caproto", "softioc", "base"]
# Clients, and the PVs that each monitors. Ten clients get fewer, so that plain caproto keeps up.
LOADS = {1: 200, 10: 50}
WINDOW_S = 2.0
RECORDS = 10_000

CPU = {clients: f"CPU for each update, {clients} × {pvs} PVs, µs" for clients, pvs in LOADS.items()}
LATENCIES = ("Get, µs", "Put-callback, µs", "Put to monitor, µs")
START_UP, MEMORY = f"Start-up, {RECORDS:,} records, s", f"Memory, {RECORDS:,} records, MB"
# Each measure's targets: at most this multiple of that server's figure.
TARGETS = {
    **{measure: {"caproto": 1 / 6, "softioc": 1 / 4, "base": 2.0} for measure in CPU.values()},
    **{measure: {"base": 1.5} for measure in LATENCIES},
    START_UP: {"caproto": 1 / 8},
    MEMORY: {"caproto": 1 / 6},
}

Sample = tuple[str, str, float]  # measure, server, figure


def monitor_cost(rig: Rig, name: str, clients: int) -> Iterator[Sample]:
    """The whole process's CPU time, setting the values included, for each event delivered."""
    pvs = LOADS[clients]
    with rig.server(name, pvs, ticking=True) as server, contextlib.ExitStack() as stack:
        subscribers = [
            stack.enter_context(rig.client(server, "monitor", pvs)) for _ in range(clients)
        ]

        def totals() -> tuple[int, float]:
            return sum(rig.progress(each)[0] for each in subscribers), server.cpu_s()

        totals()
        time.sleep(0.6)
        first_events, first_cpu_s = totals()
        time.sleep(WINDOW_S)
        events, cpu_s = totals()
    share = (events - first_events) / (clients * pvs * RATE_HZ * WINDOW_S)
    if share < 0.9:
        print(f"{TITLES[name]} delivered only {share:.0%} to {clients} clients", file=sys.stderr)
    yield CPU[clients], name, (cpu_s - first_cpu_s) / max(events - first_events, 1) * 1e6


def latencies(rig: Rig, names: list[str], rounds: int) -> Iterator[Sample]:
    """Requests come 1 ms apart, to a server that is otherwise idle."""
    with contextlib.ExitStack() as stack:
        servers = {name: stack.enter_context(rig.server(name, 1, ticking=False)) for name in names}
        for _ in range(rounds):
            for name, server in servers.items():
                with rig.client(server, "latency", 0.2) as client:
                    for measure, figure in zip(LATENCIES, rig.read(client).split(), strict=True):
                        yield measure, name, float(figure)


def start_up(rig: Rig, name: str) -> Iterator[Sample]:
    with (
        rig.server(name, RECORDS, ticking=False) as server,
        rig.client(server, "get", f"pv{RECORDS - 1}.DESC") as client,
    ):
        if client.wait():
            raise RigError(f"{TITLES[name]} does not serve the fields of its last record")
        yield START_UP, name, server.start_up_s
        yield MEMORY, name, server.memory_mb()


def measure_all(rig: Rig, names: list[str], rounds: int) -> Iterator[Sample]:
    yield from latencies(rig, names, 2 * rounds + 1)
    for number in range(rounds):
        print(f"Round {number + 1} of {rounds}", file=sys.stderr)
        for clients in LOADS:
            for name in names:
                yield from monitor_cost(rig, name, clients)
        for name in names:
            if number == 0 or name in ("phaseref", "base"):  # the others take too long to repeat
                yield from start_up(rig, name)


def table(samples: Iterator[Sample], names: list[str]) -> Iterator[list[str]]:
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for measure, name, figure in samples:
        figures[measure][name].append(figure)
    yield ["Measure", *(TITLES[name] for name in names), "Ratio (target)", "Met"]
    for measure, targets in TARGETS.items():
        row = figures[measure]
        ratios = {n: median(row["phaseref"]) / median(row[n]) for n in targets if n in names}
        judged = [f"{r:.2g} × {TITLES[n]} (≤ {targets[n]:.3g})" for n, r in ratios.items()]
        verdict = "yes" if ratios else "not compared"
        if any(ratio > targets[name] for name, ratio in ratios.items()):
            verdict = "NO"
        yield [measure, *(spread(row[name]) for name in names), "; ".join(judged), verdict]


def stall(rig: Rig, seconds: float, pvs: int = 1000) -> Iterator[list[str]]:
    """Stop one of two subscribers, with enough PVs to fill the kernel's buffers early.

    A second server, with no stopped subscriber, shows what the machine itself loses meanwhile.
    """
    with contextlib.ExitStack() as stack:
        server, control = (stack.enter_context(rig.server("phaseref", pvs, True)) for _ in range(2))
        stopped, healthy, undisturbed = (
            stack.enter_context(rig.client(each, "monitor", pvs))
            for each in (server, server, control)
        )

        def readings() -> Iterator[float]:
            for each, subscriber in ((server, healthy), (control, undisturbed)):
                events, cycle = rig.progress(subscriber)
                yield from (cycle, events / pvs, each.memory_mb())

        for subscriber in (stopped, healthy, undisturbed):
            rig.progress(subscriber)
        time.sleep(2)
        stopped.send_signal(signal.SIGSTOP)
        first = list(readings())
        time.sleep(seconds)
        last = list(readings())
        stopped.send_signal(signal.SIGCONT)
        resumed_s, caught_up = time.perf_counter(), False
        while not caught_up and time.perf_counter() < resumed_s + 30:
            time.sleep(0.01)
            caught_up = rig.progress(stopped)[1] >= last[0]
        catch_up_s = time.perf_counter() - resumed_s
    cycles, updates, growth_mb, *controls = (b - a for a, b in zip(first, last, strict=True))
    due = seconds * RATE_HZ  # the window's edges may cut one cycle
    title = f"One subscriber to {pvs} PVs stopped for {seconds:g} s"
    yield [title, "phaseref", "With none stopped", "Target", "Met"]
    for measure, figure, without, target, met in (
        ("Cycles done", cycles, controls[0], f"{due:.0f} ± 1", cycles >= due - 1),
        (
            "Updates of each PV at the other",
            updates,
            controls[1],
            f"{due:.0f} ± 1",
            updates >= due - 1,
        ),
        ("Growth of memory, MB", growth_mb, controls[2], "< 1", growth_mb < 1),
    ):
        yield [measure, f"{round(figure, 1):g}", f"{round(without, 1):g}", target, _yes(met)]
    yield [
        "Latest values after resuming, s",
        f"{catch_up_s:.2f}",
        "",
        "all arrive",
        _yes(caught_up),
    ]


def _yes(met: bool) -> str:
    return "yes" if met else "NO"


def spread(figures: list[float]) -> str:
    low, middle, high = (
        f"{figure:.{0 if figure >= 50 else 1 if figure >= 2 else 2}f}"
        for figure in (min(figures), median(figures), max(figures))
    )
    return middle if low == high else f"{middle} ({low}–{high})"


def print_table(rows: Iterator[list[str]]) -> None:
    for number, row in enumerate(rows):
        print("|", " | ".join(row), "|")
        if number == 0:
            print("|" + "---|" * len(row))


def machine(*packages: str) -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in packages if find_spec(name))
    cores = f"{os.cpu_count()} {platform.machine()} cores, load average {os.getloadavg()[0]:.1f}"
    return f"{cores}, Python {platform.python_version()}, {versions}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    parser.add_argument("--stall", type=float, metavar="SECONDS", help="stop a subscriber instead")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if "softioc" in options.peers and not options.stall and not find_spec("softioc"):
        parser.error("pythonSoftIOC is missing: pip install -e '.[bench]'")
    names = ["phaseref", *options.peers]
    with tempfile.TemporaryDirectory() as folder:
        try:
            rig = Rig(Path(folder))
            if options.stall:
                print_table(stall(rig, options.stall))
            else:
                print_table(table(measure_all(rig, names, options.rounds), names))
        except RigError as error:
            sys.exit(str(error))
    print(f"\n{machine('caproto', 'softioc', 'epicscorelibs')}")


if __name__ == "__main__":
    main()
