"""What the history costs: CPU, memory and disk over a week of trips and puts, and 100 kills.

python -m benchmarks.history [cost] [week] [flood] [kills] [--counts 100] [--seconds 60]
"""

import asyncio
import json
import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from random import Random
from statistics import fmean, median

import psutil

from benchmarks.links import DAY_CYCLES, KINDS, QUIET, WEEK_HZ, lateness_ms, run_parts
from ioc.app.assembly import Ioc
from ioc.app.history import History, store
from ioc.app.history.historian import Historian
from ioc.app.state.folder import StateFolder
from tests.support.ioc import COMMAND, RunningIoc, write_config

PAIRS = 5  # two equal IOCs differ by several percent
# The real command, but with a historian that does nothing.
UNRECORDED = f"""#!{sys.executable}
import asyncio
from ioc.app import serving
from ioc.cli import main
class Idle:
    def __init__(self, *_): pass
    def note_put(self, put): pass
    async def open(self): pass
    async def run(self): await asyncio.Event().wait()
serving.Historian = Idle
main()
"""


@contextmanager
def site(links):
    lines = "".join(f"  {name}: {{backend: sim, {keys}}}\n" for name, keys in links.items())
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder), write_config(Path(folder), f'prefix: "LAB:"\nlinks:\n{lines}')


@contextmanager
def running(links, *arguments, recorded=True):
    with site(links) as (folder, config):
        (script := folder / "unrecorded").write_text(UNRECORDED)
        script.chmod(0o755)
        ioc = RunningIoc(folder, config, *arguments, command=COMMAND if recorded else script)
        try:
            yield ioc.start()
        finally:
            ioc.client.close()
            ioc.kill()


def trip_or_mend(ioc, link):
    ioc.put(f"{link}:Sim:Fault", "Disconnect" if ioc.get(f"{link}:State") == "Locked" else "None")


def disk_mb(ioc):
    size = 0
    for path in ioc.state_dir.rglob("*"):
        with suppress(FileNotFoundError):  # the oldest has just gone
            size += path.stat().st_size
    return size / 1e6


async def cycle_costs_us(kind):
    """Two equal links with their records, run flat out by turns. Only the second is recorded."""
    with site({"L": f"kind: {kind}"}) as (folder, config):
        iocs, costs_us = [Ioc.load(config), Ioc.load(config)], ([], [])
        Historian(iocs[1], StateFolder(folder / "state"))
    simulations = [ioc.units["L"].simulation for ioc in iocs]
    for simulation in simulations:
        simulation.start()
        simulation.clock.run_for(120)
    for _ in range(200):
        for simulation, costs in zip(simulations, costs_us, strict=True):
            start_s = time.thread_time()
            simulation.clock.run_for(10)
            costs.append(1e6 * (time.thread_time() - start_s) / 100)
    for simulation in simulations:
        simulation.clock.close()
    return median(costs_us[0]), median(b / a for a, b in zip(*costs_us, strict=True))


def cpu_s(ioc):
    """Of all its threads, those that have ended too, and finer than psutil's 10 ms."""
    return time.clock_gettime(~ioc.process.pid << 3 | 2)  # Linux's clock of another process


def running_costs(kind, seconds):
    """Real IOCs side by side, with no client. The shares of a core, unrecorded and recorded."""
    with ExitStack() as stack:
        each = (running({"L": f"kind: {kind}"}, recorded=on) for on in (False, True) * PAIRS)
        iocs = [*map(stack.enter_context, each)]
        for ioc in iocs:
            ioc.wait_for("L:State", "Locked")
            ioc.client.close()
        time.sleep(60)  # just after a change of state, it saves more often
        before_s = [*map(cpu_s, iocs)]
        time.sleep(seconds)
        shares = [(cpu_s(ioc) - at_s) / seconds for ioc, at_s in zip(iocs, before_s, strict=True)]
    return median(shares[::2]), median(shares[1::2])


def cost(options):
    print("| Kind | A cycle, µs | Recording adds | The IOC, % of a core | Recording adds |")
    print("|---|---|---|---|---|")
    for kind in KINDS:
        cycle_us, ratio = asyncio.run(cycle_costs_us(kind))
        without, recorded = running_costs(kind, options.seconds)
        print(
            f"| `{kind}` | {cycle_us:.0f} | {100 * (ratio - 1):.1f} % | {100 * without:.2f} "
            f"| {100 * (recorded / without - 1):.1f} % |",
            flush=True,
        )
    print(f"The load average was {os.getloadavg()[1]:.1f}.")


def week(_):
    """All four kinds at a low rate, as fast as one core goes, tripped and put to without rest."""
    links = {kind: f"kind: {kind}, rate_hz: {WEEK_HZ}, sensor_period_s: 10" for kind in KINDS}
    links["star"] += ", branches: 2, round_s: 5, carry_hz: 0"
    with running(links, "--speed", 1e5) as ioc:
        process, puts = psutil.Process(ioc.process.pid), 0
        print("| Simulated day | Trips | Puts | Memory, MB | Disk, MB |\n|---|---|---|---|---|")
        for day in range(1, 8):
            while min(ioc.get(f"{link}:Cycles") for link in links) < day * DAY_CYCLES:
                for link in links:
                    trip_or_mend(ioc, link)
                    puts += 1
            trips = sum(ioc.get(f"{link}:TotalTrips") for link in links)
            memory_mb = process.memory_info().rss / 1e6
            print(
                f"| {day} | {trips} | {puts} | {memory_mb:.1f} | {disk_mb(ioc):.1f} |", flush=True
            )


def flood(options):
    """A quiet link's cycles by the server's stamps, while two links trip and a script puts."""
    links = {"Quiet": QUIET, "Wdm": "kind: wdm, lock_s: 0.2", "Star": "kind: star"}
    print("| Recorded | Puts | Trips | Events | Disk, MB | Within 10 % of the period, % | Load |")
    print("|---|---|---|---|---|---|---|")
    for recorded in (False, True):
        with running(links, recorded=recorded) as ioc:
            ioc.wait_for("IOC:LockedLinks", len(links))
            cycles, start_s = ioc.monitor("Quiet:Cycles"), time.monotonic()
            for number in range(puts := round(200 * options.seconds)):
                time.sleep(max(0, start_s + number / 100 - time.monotonic()))
                ioc.put("Wdm:Tolerance", 100 + number)
                if number % 20 == 0:
                    trip_or_mend(ioc, "Wdm")
                    trip_or_mend(ioc, "Star")
            timely = fmean(lateness_ms(cycles) <= 10)
            trips = sum(ioc.get(f"{link}:LockLosses") for link in links)
            events, disk = len(History(ioc.state_dir).events()), disk_mb(ioc)
        print(
            f"| {'yes' if recorded else 'no'} | {puts} | {trips} | {events} | {disk:.1f} "
            f"| {100 * timely:.1f} | {os.getloadavg()[0]:.1f} |",
            flush=True,
        )


def kills(options):
    """SIGKILL at random moments, while a link trips and a script puts."""
    random, trips, lost, cut_short = Random(0), 0, 0, 0
    with site({"L": "kind: wdm, lock_s: 0.2"}) as (folder, config):
        ioc = RunningIoc(folder, config, "--speed", 30)
        for _ in range(options.counts[0]):
            ioc.start()
            assert ioc.get("IOC:HistoryStatus") == "Ok", ioc.get("IOC:HistoryMessage")
            lost = max(lost, trips - ioc.get("L:TotalTrips"))
            end_s = time.monotonic() + random.uniform(0.3, 1.5)
            while time.monotonic() < end_s:
                trip_or_mend(ioc, "L")
                trips = ioc.get("L:TotalTrips")
            ioc.stop(signal.SIGKILL)
            cut_short += (ioc.state_dir / f"{store.FILE}-journal").exists()
            store.check(ioc.state_dir)
        events = json.loads(ioc.command("events", "--state-dir", ioc.state_dir, "--json").stdout)
        ioc.client.close()
        history = History(ioc.state_dir)
        files = [history.post_mortem(path.name) for path in ioc.state_dir.glob("*/*.csv")]
    print(
        f"After {options.counts[0]} kills, {cut_short} of them in mid-write, {len(events)} events "
        f"and {len(files)} post-mortems are whole. Of {trips} trips, a kill lost at most {lost}."
    )


if __name__ == "__main__":
    run_parts(__doc__, (cost, week, flood, kills), "100", 60.0)
