"""The bench as a user runs it: `phaseref emulate` in one process, `phaseref run` in another."""

import json
import os
import re
import socket
from contextlib import contextmanager
from statistics import median

import yaml

from tests.support.ca import environment, free_port, wait_until
from tests.support.ioc import ROOT, Process, RunningIoc, Served

BENCH = ROOT / "config/bench.yaml"
LAB = ROOT / "config/lab.yaml"
LINKS = ["KEKB", "XFEL", "AWAKE", "FAIR"]
# How far a locked far end may stray in a test: a DDS steps by 1.22 ps, and the plants drift.
STILL_PS = {"KEKB": 0.5, "XFEL": 0.2, "AWAKE": 1.0, "FAIR": 2.0}
PATIENT_S = 30  # a time-out that no stall of a busy machine reaches
SELECTORS = ("fair_1x4", "fair_1x13")  # they pick what is measured, and move no output


def free_hundred():
    """Return the leading digits of a hundred ports that no other test process will be given."""
    for step in range(100):
        digits = 100 + (os.getpid() + step) % 100  # below those of `free_port`
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0phaseref-test-ports-{digits}")  # held until this process ends
            for port in range(100 * digits, 100 * digits + 100):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            lock.close()
            continue
        lock.detach()
        return str(digits)
    raise RuntimeError("no free hundred of ports")


def bench_config(*, quick=False):
    """config/bench.yaml, with patient time-outs. A `quick` one has two branches and haste."""
    config = yaml.safe_load(BENCH.read_text(encoding="utf-8"))
    for instrument in config["instruments"].values():
        instrument["timeout_s"] = PATIENT_S
    if quick:
        for link in config["links"].values():
            link |= {"rate_hz": 10, "lock_s": 0.3, "slew_ps_per_s": 200}
        star = config["links"]["FAIR"]
        star |= {"branches": 2, "round_s": 0.5}
        for names in (star["roles"], star["roles"]["switch"]["routes"]):
            for name in [name for name in names if re.match(r"B(0[3-9]|1\d)", name)]:
                del names[name]
        for letter in "bcdefg":
            del config["instruments"][f"fair_dds_{letter}"]
    return config


def write_yaml(path, config):
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return path


class RunningEmulator(Process, Served):
    ready = "Emulating"

    def __init__(self, folder, config, prefix="PHR:", variables=()):
        Served.__init__(self, free_port(), prefix)
        self._commands = folder / f"commands-{self.port}.jsonl"
        arguments = ["emulate", config, "--sim-port", self.port, "--command-log", self._commands]
        Process.__init__(self, folder, arguments, environment(free_port()) | dict(variables))

    def __exit__(self, *details):
        self.client.close()
        super().__exit__(*details)

    def mark(self):
        """The present end of the command log."""
        return self._commands.read_bytes().rfind(b"\n") + 1

    def commands(self, since=0):
        *whole_lines, _ = self._commands.read_bytes()[since:].split(b"\n")
        return [json.loads(line) for line in whole_lines]

    def moves(self, since=0):
        """The commands that wrote to an actuator, or to a switch in an output's path."""
        commands = self.commands(since)
        return [each for each in commands if each["moves"] and each["instrument"] not in SELECTORS]

    def refusals(self):
        return [each for each in self.commands() if each["error"]]


class Bench:
    """Its `emulator` and `ioc` are still to be started."""

    def __init__(self, folder, config):
        self.instruments = list(config["instruments"])
        self.path = write_yaml(folder / "bench.yaml", config)
        variables = {"BENCH_PORTS": free_hundred()}
        self.emulator = RunningEmulator(folder, self.path, variables=variables)
        self.ioc = RunningIoc(folder, self.path, prefix="PHR:", variables=variables)

    @contextmanager
    def running(self):
        with self.emulator, self.ioc:
            yield self

    def watch(self, source, name, links=LINKS):
        """Monitor a PV of each link, on the `ioc` or the `emulator`."""
        source.client.connect(*(f"PHR:{link}:{name}" for link in links))
        return {link: source.monitor(f"{link}:{name}") for link in links}

    def get(self, name, links=LINKS):
        return {link: self.ioc.get(f"{link}:{name}") for link in links}

    def set_beam(self, beam):
        for link in LINKS:
            self.emulator.put(f"{link}:Sim:Beam", beam)

    def wait_for_state(self, state, links=LINKS):
        for link in links:
            try:
                self.ioc.wait_for(f"{link}:State", state, 200)
            except TimeoutError as error:
                error.add_note(self.ioc.get(f"{link}:ReasonDetail"))
                raise

    def set_mode(self, mode, links=LINKS):
        for link in links:
            self.ioc.put(f"{link}:Mode", mode)

    def disturb(self, change_ps, links=LINKS):
        for name in (f"{link}:Sim:Disturbance" for link in links):
            self.emulator.put(name, self.emulator.get(name) + change_ps)

    def far_ends_ps(self, links=LINKS):
        """The truth, from the plants' next few samples."""
        truths = self.watch(self.emulator, "Sim:TrueDelay", links)
        for truth in truths.values():
            truth.wait_for_count(4)
            self.emulator.client.cancel(truth)
        return {link: median(truth.values[1:]) for link, truth in truths.items()}

    def wait_for_far_ends(self, places_ps):
        """Until they are all at these places, and their links are locked."""
        astray = {}

        def in_place():
            astray.clear()
            for link, now_ps in self.far_ends_ps(places_ps).items():
                state = self.ioc.get(f"{link}:State")
                if abs(now_ps - places_ps[link]) > STILL_PS[link] or state != "Locked":
                    astray[link] = now_ps - places_ps[link], self.ioc.get(f"{link}:ReasonDetail")
            return not astray

        wait_until(in_place, 150, lambda: f"these far ends to return: {astray}")
