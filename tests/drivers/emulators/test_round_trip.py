"""The drivers apply a role's settings, and the bench inverts them: a link should see its plant."""

import contextlib

import pytest
from pytest import approx

from drivers import emulators as em
from drivers.roles import Need, Role
from drivers.visa import Instruments, RoleSettings, settings_model
from tests.support.emulated import in_event_loop

RF_HZ = 1e8
CURVE = {"calibration": [[0, 40], [4, 30], [10, 0]]}
BOARD = {"driver": "generic-scpi", "setup": ["MODE {a}"], "acknowledge": "OK"}
BARE = {"line_end": "none", "reply_end": "none", "identity_query": None, "quiet_s": 0.01}
SIGNED = {"signed_bits": 16}


@contextlib.asynccontextmanager
async def driven(role, device, instrument, keys, routes=(), **others):
    """The driver's device for a role whose plant device is `device`."""
    roles = {"it": RoleSettings(instrument="box", **keys)}
    needs = {"it": Need(role, frequency_hz=RF_HZ, routes=routes)}

    def settings(resource_of):
        return {
            name: settings_model(own["driver"])(resource=resource_of(name), timeout_s=30, **own)
            for name, entry in {"box": instrument, **others}.items()
            for own in [{"driver": entry} if isinstance(entry, str) else entry]
        }

    links = {"L": em.PlantLink(roles, needs, {"it": device})}
    async with em.Bench(settings(lambda _: "TCPIP0::127.0.0.1::0::SOCKET"), links) as bench:
        instruments = Instruments(settings(lambda name: bench.servers[name].resource))
        try:
            yield instruments.rack("L", roles, needs).devices["it"]
        finally:
            await instruments.close()
        assert not [line for each in bench.servers.values() for line in each.emulator.refusals]


@pytest.mark.parametrize(
    ("role", "instrument", "keys"),
    [
        (Role.MONITOR, "rs-znb", {"channel": "S31", "scale": -1}),
        (Role.MONITOR, "keysight-53230a", {"frequency_hz": 1e7}),
        (Role.MONITOR, "keysight-344xx", {"scale": 10, "offset": 3}),
        (Role.HYGROMETER, "keysight-344xx", CURVE),
        (Role.POWER_METER, "rs-nrp", {"offset": 20}),
        (Role.THERMOMETER, "lakeshore-336", {"channel": "C2"}),
        (Role.THERMOMETER, BOARD, {"read": "T{{1}}?", "reply": "{}, T={value} C"}),
        (Role.THERMOMETER, {**BOARD, "read": "T{channel}?", "line_end": "cr"}, {"channel": 2}),
        (Role.THERMOMETER, {**BOARD, "echo": True, "prompt": ">"}, {"read": "T?"}),
        (Role.THERMOMETER, {**BOARD, "reply_end": "Done", "acknowledge": "Done"}, {"read": "T?"}),
        (Role.THERMOMETER, {**BOARD, **BARE}, {"read": "T$"}),
        (Role.THERMOMETER, BOARD, {"read": "T?", "reply": "{value:04X}", "scale": -0.01} | SIGNED),
        (Role.MONITOR, BOARD, {"read": "IQ?", "reply": "{i},{q}"}),
    ],
)
@in_event_loop
async def test_a_driver_reads_what_the_plants_sensor_does(role, instrument, keys):
    async with driven(role, em.SteadySensor(21.5), instrument, keys) as sensor:
        assert await sensor.read() == approx(21.5, abs=1e-3)


@pytest.mark.parametrize(
    ("instrument", "keys"),
    [
        ("keysight-pna", {"via": {"instrument": "mux", "channel": 1, "port": 7}}),
        ("rs-znb", {"scale": -1, "offset": 100}),
        ("keysight-344xx", {"scale": 100}),
        (BOARD, {"read": "PH?", "read_level": "LEV?", "scale": -1}),
        (BOARD, {"read": "PH?", "reply": "{value} {level} V", "level_unit": "volts"}),
        (BOARD, {"read": "PH?", "reply": "{value:x}", "scale": 0.01}),
        (BOARD, {"read": "IQ?", "reply": "I={i} Q={q}"}),
    ],
)
@in_event_loop
async def test_a_driver_reads_the_plants_phase(instrument, keys):
    mux = {**BOARD, "write": "S{channel} {port}", "read": "S{channel}?"}
    async with driven(Role.PHASE_METER, em.SteadyPhase(-170), instrument, keys, mux=mux) as meter:
        assert (await meter.read_phase()).phase_deg == approx(-170)


@pytest.mark.parametrize(
    ("role", "instrument", "keys"),
    [
        (Role.PHASE_SHIFTER, "yokogawa-gs200", CURVE),
        (Role.PHASE_SHIFTER, "colby-pdl100a", {"scale": 0.5}),
        (Role.ATTENUATOR, "minicircuits-rcdat", {}),
        (
            Role.DELAY_LINE,
            {**BOARD, "done_query": "BUSY{channel}?", "done_reply": "0", "expect": {"U?": "ps"}},
            {
                "write": "D {value:04X}",
                "read": "D?",
                "reply": "{value:x}",
                "channel": 1,
                "scale": -0.01,
            }
            | SIGNED,
        ),
        (Role.DDS, "novatech-409b", {"channel": 2}),
        (Role.DDS, "keysight-33500", {}),
        (
            Role.DELAY_LINE,
            BOARD,
            {"write": "D {value:.0f}", "read": "D?", "scale": 0.01, "range": [0, 35]},
        ),
    ],
)
@in_event_loop
async def test_a_driver_finds_the_plants_actuator_where_it_is_and_moves_it(role, instrument, keys):
    plant = em.IdealActuator(10.0)
    async with driven(role, plant, instrument, keys) as actuator:
        assert await actuator.position() == approx(10, abs=0.02)
        assert (await actuator.move(22.5), plant.setting) == approx((22.5, 22.5))


@in_event_loop
async def test_a_driver_finds_and_selects_a_route_across_switches():
    plant = em.IdealSwitch(selected="2")
    keys = {"routes": {"1": 13, "2": [1, {"instrument": "rf", "port": 2}]}}
    async with driven(
        Role.SWITCH, plant, "keysight-n773x", keys, ("1", "2"), rf="minicircuits-rc"
    ) as switch:
        assert await switch.route() == "2"
        await switch.select("1")
        assert plant.selected == "1"
