"""What links cost on instruments: CPU beside a bare pyvisa script, capacity, and round trips.

python -m benchmarks.instruments [cost] [round_trips] [--counts 6,60] [--seconds 10]
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median

import numpy as np
import psutil

from benchmarks.links import monitoring, run_parts
from drivers import emulators as em
from drivers.roles import PhaseReading, SensorSpec
from tests.support.bench import write_yaml
from tests.support.ioc import RunningIoc

RACK = [sys.executable, "-m", "benchmarks.rack"]
BARE_S = 2.5  # before the IOC, and again after it
ROUND_TRIP_S = 0.002
WDM = {"kind": "wdm", "backend": "visa", "mode": "run"}


@contextmanager
def locked_ioc(instruments, links):
    with tempfile.TemporaryDirectory() as folder:
        config = {"prefix": "LAB:", "instruments": instruments, "links": links}
        ioc = RunningIoc(Path(folder), write_yaml(Path(folder, "site.yaml"), config)).start()
        try:
            ioc.wait_for("IOC:LockedLinks", len(links), 300)
            yield ioc
        finally:
            ioc.client.close()
            ioc.kill()


def observe(ioc, links, seconds):
    """The cycles a second, the percentage of them that were late, and the share of a core."""
    before, start_s = counters(ioc, links), time.monotonic()
    core = psutil.Process(ioc.process.pid).cpu_percent(seconds) / 100
    cycles, overruns = counters(ioc, links) - before
    return cycles / (time.monotonic() - start_s), 100 * overruns / cycles, core


def counters(ioc, links):
    names = (f"LAB:{link}:{name}" for link in links for name in ("Cycles", "Overruns"))
    return np.array(ioc.tools.caget("-t", *names).stdout.split(), int).reshape(-1, 2).sum(0)


def rack_of(ports):
    """A `wdm` link on each pair of ports, with generic-scpi as it is by default."""
    instruments = {
        f"i{n}": {"driver": "generic-scpi", "resource": f"TCPIP0::127.0.0.1::{port}::SOCKET"}
        for n, port in enumerate(ports)
    }
    shifter = {"read": "SET?", "write": "SET {value:.5f}", "range": [-45, 45]}
    roles = (
        {
            "meter": {"instrument": f"i{n}", "read": "PH?"},
            "shifter": {"instrument": f"i{n + 1}", **shifter},
        }
        for n in range(0, len(ports), 2)
    )
    return instruments, {f"L{n}": WDM | {"roles": each} for n, each in enumerate(roles)}


def cost(options):
    print(
        "| Links at 10 Hz | Instruments | Cycles a second | Late, % | CPU, % of a core "
        "| CPU a cycle, ms | Bare script, ms | Ratio | With every PV monitored: late, % "
        "| CPU, % of a core | Load average |\n" + "|---" * 11 + "|"
    )
    for count in options.counts:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([*RACK, "serve", str(count)], **pipes) as rack:
            ports = rack.stdout.readline().split()
            bare = [*RACK, "bare", str(BARE_S), *ports]
            bare_s = [float(subprocess.check_output(bare))]
            instruments, links = rack_of(ports)
            with locked_ioc(instruments, links) as ioc:
                rate_hz, late, core = observe(ioc, links, options.seconds)
                with monitoring(ioc):
                    time.sleep(1)
                    _, late_watched, core_watched = observe(ioc, links, options.seconds)
            bare_s.append(float(subprocess.check_output(bare)))
        cycle_s = core / rate_hz
        print(
            f"| {count} | {len(ports)} | {rate_hz:.0f} | {late:.2f} | {100 * core:.1f} "
            f"| {1e3 * cycle_s:.3f} | {1e3 * fmean(bare_s):.3f} | {cycle_s / fmean(bare_s):.1f} "
            f"| {late_watched:.2f} | {100 * core_watched:.1f} | {os.getloadavg()[0]:.1f} |",
            flush=True,
        )


class DriftingPath:
    """A phase that is measured in no time, and that needs a move in every cycle."""

    spec = SensorSpec()

    def __init__(self, volts):
        self._volts, self._readings = volts, 0

    async def read_phase(self):
        self._readings += 1
        return PhaseReading(18 * self._volts.setting + 0.01 * (self._readings % 2), -10.0)


class Distant(em.TcpServer):
    """Each line takes `ROUND_TRIP_S`, the emulator's own work included."""

    def __init__(self, emulator):
        super().__init__(emulator)
        self.lines, answer = [], emulator.exchange

        async def exchange(line):
            start_s = time.monotonic()
            reply = await answer(line)
            time.sleep(max(0.0, start_s + ROUND_TRIP_S - time.monotonic()))  # finer than asyncio's
            self.lines.append((start_s, line))
            return reply

        emulator.exchange = exchange


def round_trips(options):
    """One link on a ZNB and a GS200, asked for ever higher rates."""
    volts, loop = em.IdealActuator(5.0), asyncio.new_event_loop()
    vna, bias = Distant(em.RsZnb(DriftingPath(volts))), Distant(em.YokogawaGs200(volts))
    for server in (vna, bias):
        loop.run_until_complete(server.start())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    roles = {
        "meter": "vna",
        "shifter": {"instrument": "bias", "calibration": [[0, -45], [10, 45]]},
    }
    print(
        "| GS200 `settle_s` | `rate_hz` | Cycles a second | Late, % "
        "| Round trips a cycle: median, mean |\n" + "|---" * 5 + "|"
    )
    for settle_s, rate_hz in ((0.01, 40), (0, 80), (0, 100), (0, 1000)):
        instruments = {
            "vna": {"driver": "rs-znb", "resource": vna.resource},
            "bias": {"driver": "yokogawa-gs200", "resource": bias.resource, "settle_s": settle_s},
        }
        links = {"L": WDM | {"rate_hz": rate_hz, "lock_s": 0, "roles": roles}}
        with locked_ioc(instruments, links) as ioc:
            start_s = time.monotonic()
            made_hz, late, _ = observe(ioc, links, options.seconds / 2)
        lines = [line for at_s, line in sorted(vna.lines + bias.lines) if at_s > start_s]
        sweeps = [index for index, line in enumerate(lines) if "INIT1:IMM" in line]
        trips = [after - before for before, after in pairwise(sweeps)]
        print(
            f"| {settle_s} | {rate_hz} | {made_hz:.0f} | {late:.1f} "
            f"| {median(trips):.0f}, {fmean(trips):.2f} |",
            flush=True,
        )
    print(f"\nLoad average {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    run_parts(__doc__, (cost, round_trips), "6,60,160,190", 5.0)
