"""What the links cost in the real IOC: capacity, loop timing, and memory over a simulated week.

python -m benchmarks.links [capacity] [timing] [week] [--counts 20,200] [--seconds 30]
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from tests.support.ca import PutFailed, Tools, client_environment
from tests.support.ioc import RunningIoc, write_config

# A cycle with a test move ends two readings later, which would hide what others do to the link.
QUIET = "kind: wdm, response_period_s: 0"
KINDS = ("wdm", "interferometer", "delayline", "star")
WEEK_HZ = 0.2
DAY_CYCLES = 86400 * WEEK_HZ


@contextmanager
def monitoring(ioc):
    """Base's camonitor on every one of an IOC's PVs. Yields their number."""
    names = ioc.command("list", ioc.arguments[1]).stdout.split()
    client = subprocess.Popen(
        [Tools.path("camonitor"), "-w", "60", *names],
        env=client_environment(ioc.port),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        ioc.wait_for("IOC:CA_CONN_CNT", lambda count: count >= len(names), 300)
        yield len(names)
    finally:
        client.kill()
        client.wait()


@contextmanager
def monitored_ioc(links, *arguments):
    """An IOC of simulated links, all locked and monitored."""
    lines = "".join(f"  {name}: {{backend: sim, {keys}}}\n" for name, keys in links.items())
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(Path(folder), f'prefix: "LAB:"\nlinks:\n{lines}')
        ioc = RunningIoc(Path(folder), config, *arguments).start()
        try:
            with monitoring(ioc) as pvs:
                ioc.wait_for("IOC:LockedLinks", len(links), 600)
                yield ioc, psutil.Process(ioc.process.pid), pvs
        finally:
            ioc.client.close()
            ioc.kill()


def total(ioc, links, name):
    output = ioc.tools.caget("-t", *(f"LAB:{link}:{name}" for link in links)).stdout
    return sum(map(int, output.split()))


def capacity(options):
    print("| `wdm` links at 10 Hz | PVs monitored | CPU, % of a core | Memory, MB | Missed, % |")
    print("|---|---|---|---|---|")
    for count in options.counts:
        links = {f"L{n}": f"kind: wdm, seed: {n}" for n in range(count)}
        with monitored_ioc(links) as (ioc, process, pvs):
            time.sleep(5)
            cycles, overruns = total(ioc, links, "Cycles"), total(ioc, links, "Overruns")
            cpu_percent = process.cpu_percent(options.seconds)
            cycles = total(ioc, links, "Cycles") - cycles
            missed_percent = 100 * (total(ioc, links, "Overruns") - overruns) / cycles
            memory_mb = process.memory_info().rss / 1e6
        print(
            f"| {count} | {pvs} | {cpu_percent:.0f} | {memory_mb:.0f} | {missed_percent:.2f} |",
            flush=True,
        )


def lateness_ms(cycles):
    """How far each event of a monitor on a 10 Hz link's `Cycles` is from a regular grid."""
    counts, stamps_s = np.transpose([(each.value, each.stamp) for each in cycles.events[1:]])
    offsets_s = stamps_s - 0.1 * counts
    return 1000 * np.abs(offsets_s - np.median(offsets_s))


def timing(options):
    """One link's cycles by the server's stamps, while the others calibrate and fit non-stop."""
    busy = {kind: f"kind: {kind}" for kind in KINDS}
    fitting = {"Fit": "kind: wdm, sensor_period_s: 0.01"}  # fills a recording within a minute
    with monitored_ioc({"Quiet": QUIET, **busy, **fitting}) as (ioc, _, _):
        ioc.put("Fit:FF:Record", 1)
        ioc.wait_for("Fit:FF:Samples", lambda samples: samples > 4000)
        cycles, fits = ioc.monitor("Quiet:Cycles"), 0
        end_s = time.monotonic() + 2 * options.seconds
        while time.monotonic() < end_s:
            for link in busy:
                ioc.client.put(f"LAB:{link}:Calibrate", 1, wait=False)
            with suppress(PutFailed):
                ioc.put("Fit:FF:Fit", 1)
                fits += 1
            time.sleep(0.237)
        late_ms = lateness_ms(cycles)
    print(
        f"Of {len(late_ms)} cycles beside four calibrations and {fits} fits, "
        f"{100 * np.mean(late_ms <= 10):.1f} % were within 10 % of the period "
        f"(99th percentile {np.percentile(late_ms, 99):.1f} ms, worst {late_ms.max():.1f} ms)."
    )


def week(_):
    """All four kinds at a low rate, as fast as one core goes, each recording for feed-forward."""
    links = {kind: f"kind: {kind}, rate_hz: {WEEK_HZ}, sensor_period_s: 10" for kind in KINDS}
    links["star"] += ", branches: 2, round_s: 5, carry_hz: 0"
    with monitored_ioc(links, "--speed", 1e5) as (ioc, process, _):
        for end in ("wdm", "interferometer", "delayline", "star:B01"):
            ioc.put(f"{end}:FF:Record", 1)
        print("| Simulated day | Memory, MB | Links locked |\n|---|---|---|")
        for day in range(1, 8):
            for link in links:
                ioc.wait_for(f"{link}:Cycles", lambda now, day=day: now >= day * DAY_CYCLES, 3600)
            memory_mb = process.memory_info().rss / 1e6
            print(f"| {day} | {memory_mb:.1f} | {ioc.get('IOC:LockedLinks')} |", flush=True)


def run_parts(description, parts, counts, seconds):
    """Run those that the command line names, or else the first two."""
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else the first two")
    parser.add_argument("--counts", default=counts, type=lambda text: [*map(int, text.split(","))])
    parser.add_argument("--seconds", default=seconds, type=float)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in options.parts or [*parts][:2]:
        parts[name](options)
        print()


if __name__ == "__main__":
    run_parts(__doc__, (capacity, timing, week), "20,200", 30.0)
