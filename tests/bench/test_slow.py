"""A slow bench is commissioned as the manual says, and locks.

Its readings take 0.3 s and its mechanical moves 2 s, which takes many minutes. So unless
PHASEREF_SLOW_BENCH=1 is set, its times are a twentieth of those.
"""

import asyncio
import contextlib
import os
import random
import threading

import pytest
import yaml

from drivers.emulators import Bench, PlantLink
from drivers.realtime import WallClock
from ioc.app.simulation import build_plant
from ioc.config import load_config
from tests.support.bench import BENCH, LINKS, bench_config, free_hundred, write_yaml
from tests.support.ioc import RunningIoc, phaseref

FULL = os.environ.get("PHASEREF_SLOW_BENCH") == "1"
READ_S, MOVE_S = (0.3, 2.0) if FULL else (0.015, 0.1)
MECHANICAL = {  # by link
    "KEKB": ["shifter"],
    "XFEL": ["line_shifter"],
    "AWAKE": ["forward_coarse", "return_coarse", "quadrature_coarse"],
    "FAIR": [],
}


class Slow:
    """A plant's device, whose readings and moves take their time."""

    def __init__(self, device, move_s):
        self._device = device
        self._delays_s = {"read": READ_S, "read_phase": READ_S, "move": move_s}

    def __getattr__(self, name):
        found = getattr(self._device, name)
        if not self._delays_s.get(name):
            return found

        async def slowly(*arguments):
            await asyncio.sleep(self._delays_s[name])
            return await found(*arguments)

        return slowly


@contextlib.contextmanager
def slow_instruments(path):
    config, links = load_config(path), {}
    for name, entry in config.links.items():
        plant = build_plant(entry.settings, entry.plant, entry.seed, WallClock())
        devices = {
            role: Slow(device, MOVE_S * (role in MECHANICAL[name]))
            for role, device in plant.devices.items()
        }
        links[name] = PlantLink(entry.roles, plant.needs, devices)
    bench, loop = Bench(config.instruments, links), asyncio.new_event_loop()
    bench.leave_used(random.Random(11))
    loop.run_until_complete(bench.start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield bench
    finally:
        asyncio.run_coroutine_threadsafe(bench.stop(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.mark.timeout(3600)
def test_all_four_kinds_lock_with_the_figures_that_check_printed(tmp_path):
    text = yaml.safe_dump(bench_config(quick=True), sort_keys=False)
    config = yaml.safe_load(text.replace("${BENCH_PORTS:-150}", free_hundred()))
    config["links"]["AWAKE"]["sim"] = {"beam": "Off"}
    if FULL:  # as shipped, with no allowance for a busy host
        shipped = yaml.safe_load(BENCH.read_text(encoding="utf-8"))
        for instrument in config["instruments"].values():
            del instrument["timeout_s"]
        for name, link in config["links"].items():
            for key in {"lock_s", "slew_ps_per_s", "round_s"} - set(shipped["links"][name]):
                link.pop(key, None)
    for name, link in config["links"].items():
        for role, keys in link["roles"].items():
            keys = {"instrument": keys} if isinstance(keys, str) else dict(keys)
            keys.pop("noise", None)
            link["roles"][role] = keys | ({"move_s": MOVE_S} if role in MECHANICAL[name] else {})
    path = write_yaml(tmp_path / "site.yaml", config)

    with slow_instruments(path) as bench:
        checked = phaseref("check", path, "--connect", "--seconds", 3 if FULL else 0.1)
        print(checked.stdout)
        assert (checked.returncode, checked.stderr) == (0, "")
        assert not [line for each in bench.servers.values() for line in each.emulator.moves]
        printed = yaml.safe_load(checked.stdout.partition("\n\n")[2])["links"]
        meter = printed["KEKB"]["roles"]["meter"]
        assert meter["read_s"] > READ_S and 0.002 < meter["noise"] < 0.03
        assert printed["KEKB"]["rate_hz"] < 1 / (READ_S + MOVE_S)
        for name, link in config["links"].items():
            link["rate_hz"] = printed[name]["rate_hz"]
            link["roles"] |= printed[name]["roles"]

        with RunningIoc(tmp_path, write_yaml(path, config), prefix="PHR:") as ioc:
            for link in LINKS:
                ioc.wait_for(f"{link}:State", "Locked", 3000 if FULL else 200)
            for link in LINKS:
                ioc.run_cycles(link, 5)
                assert ioc.get(f"{link}:State") == "Locked"
