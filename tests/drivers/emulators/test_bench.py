import asyncio
import cmath
import math
from dataclasses import dataclass

import pytest
import pyvisa
from pytest import approx

from drivers import emulators as em
from drivers.emulators.catalogue import MODELS
from drivers.realtime import WallClock
from drivers.roles import ActuatorSpec, Need, Role, SwitchSpec
from drivers.sim import load_plant
from drivers.visa import RoleSettings, settings_model
from drivers.visa.registry import BUILT_IN
from tests.support.emulated import connected, in_event_loop, say

ANY_PORT = "TCPIP0::127.0.0.1::0::SOCKET"
CW = "SWE:TYPE POIN;POIN 1;:INIT:CONT OFF"


@dataclass
class Tree:
    routes: tuple
    selected: str | None

    @property
    def spec(self):
        return SwitchSpec(self.routes)

    async def select(self, route):
        self.selected = route

    async def route(self):
        return self.selected


@dataclass
class Gate:
    free_s: float

    async def beam_free_s(self):
        return self.free_s


def link(**roles):
    """Each role is (need, device, settings)."""
    return em.PlantLink(
        {name: RoleSettings.model_validate(role[2]) for name, role in roles.items()},
        {name: Need(n) if isinstance(n, Role) else n for name, (n, _, _) in roles.items()},
        {name: role[1] for name, role in roles.items()},
    )


def bench(*links, **instruments):
    settings = {}
    for name, keys in instruments.items():
        keys = {"driver": keys} if isinstance(keys, str) else keys
        settings[name] = settings_model(keys["driver"])(**{"resource": ANY_PORT, **keys})
    return em.Bench(settings, {f"L{number}": each for number, each in enumerate(links, 1)})


async def s21(rack):
    return complex(*map(float, (await tell(rack, "vna", "INIT;:CALC:DATA? SDAT")).split(",")))


def tell(rack, name, *lines):
    return say(rack.servers[name].emulator, *lines)


@in_event_loop
async def test_every_built_in_driver_is_served_or_reported_as_skipped():
    sensor = (Role.THERMOMETER, em.SteadySensor(), {"instrument": "epics-pv", "pv": "T"})
    instruments = {name: name for name in BUILT_IN}
    instruments |= {name: {"driver": name, "range_ps": 330} for name in ("oz-odl650", "gp-mdl002")}
    instruments["epics-pv"] = {"driver": "epics-pv", "resource": "127.0.0.1"}
    async with bench(link(air=sensor), **instruments) as rack:
        assert set(rack.servers) == set(MODELS) == set(BUILT_IN) - {"epics-pv"}
        assert rack.skipped == {"epics-pv": "it is served by another IOC"}
        assert rack.notes[0].startswith("links.L1.roles.air: not attached")
        async with connected(rack.servers["rs-nrp"].port) as client:
            assert b"NRP" in await client.ask("*IDN?")


@in_event_loop
async def test_a_voltage_reaches_the_plant_through_its_curve_from_where_the_plant_starts():
    shifter = em.IdealActuator(150.0, ActuatorSpec(0, 380))
    role = {"instrument": "bias", "calibration": [[0, 400], [5, 300], [10, 0]]}
    rack = bench(link(shifter=(Role.PHASE_SHIFTER, shifter, role)), bias="yokogawa-gs200")
    assert float(await tell(rack, "bias", "SOUR:LEV?")) == 7.5
    await tell(rack, "bias", "SOUR:LEV 2.5")
    assert shifter.setting == 350
    await rack.servers["bias"].power_cycle()
    assert shifter.setting == 380


@in_event_loop
async def test_a_multimeter_sees_the_volts_that_scale_and_offset_stand_for():
    role = {"instrument": "dmm", "scale": -100, "offset": 90}
    detector = (Role.PHASE_DETECTOR, em.SteadySensor(-30.0), role)
    rack = bench(link(detector=detector), dmm={"driver": "keysight-344xx", "serial_number": "X7"})
    assert float(await tell(rack, "dmm", "*RST;READ?")) == approx(1.2)
    assert ",X7," in await tell(rack, "dmm", "*IDN?")


@pytest.mark.parametrize(
    ("keys", "signals"),
    [
        ({"gap_s": 20}, [1, 1, 0, 0]),
        ({"gap_s": 20, "beam_when": "low", "threshold": 2.5}, [0, 0, 5, 5]),
        ({"scale": 10, "range": [0, 100]}, [0, 1.9, 2, 10]),
    ],
)
@in_event_loop
async def test_a_beam_signal_never_promises_more_time_than_the_plant_has(keys, signals):
    gate = Gate(0)
    rack = bench(
        link(gate=(Role.BEAM_GATE, gate, {"instrument": "dmm", **keys})), dmm="keysight-344xx"
    )
    for gate.free_s, signal in zip((0, 19, 20, math.inf), signals, strict=True):
        assert float(await tell(rack, "dmm", "*RST;READ?")) == approx(signal)


@in_event_loop
async def test_each_channel_of_a_dds_is_its_own_plant_device():
    first, second = em.IdealActuator(90.0), em.IdealActuator()
    need = Need(Role.DDS, frequency_hz=1e6)
    star = link(a=(need, first, "dds"), b=(need, second, {"instrument": "dds", "channel": 3}))
    rack = bench(star, dds="novatech-409b")
    assert (await tell(rack, "dds", "E d", "P3 8192", "QUE")).startswith("00989680 1000")
    assert (first.setting, second.setting) == (90, 180)


@in_event_loop
async def test_a_route_may_span_switches_which_start_where_the_plant_is():
    tree = Tree(("near", "far"), "far")
    routes = {"near": 2, "far": [3, {"instrument": "rf", "channel": "B", "port": 2}]}
    star = link(tree=(Role.SWITCH, tree, {"instrument": "optical", "routes": routes}))
    async with bench(star, optical="keysight-n773x", rf="minicircuits-rc") as rack:
        assert await tell(rack, "optical", "ROUT1?") == "A,3"
        assert await tell(rack, "rf", "SWPORT?", "SETB=0", "SWPORT?") == "0"
        await tell(rack, "optical", "ROUT1 A,2", "ROUT1 A,3")
        assert tree.selected == "near"
        await tell(rack, "rf", "SETB=1")
        assert tree.selected == "far"


@in_event_loop
async def test_a_plant_on_no_route_is_found_on_none():
    tree = Tree(("a", "b"), None)
    star = link(tree=(Role.SWITCH, tree, {"instrument": "optical", "routes": {"a": 1, "b": 2}}))
    async with bench(star, optical="keysight-n773x") as rack:
        assert (await tell(rack, "optical", "ROUT1?"), tree.selected) == ("A,3", None)


@in_event_loop
async def test_a_shared_meter_sees_the_link_that_is_switched_in_and_only_at_its_frequency():
    def through(port, need, meter):
        via = {"instrument": "rf", "port": port}
        return link(meter=(need, meter, {"instrument": "vna", "via": via}))

    tunable = em.SteadyPhase(-90.0, 0.0)
    rack = bench(
        through(1, Need(Role.PHASE_METER, frequency_hz=5e8), em.SteadyPhase(90.0, 0.0)),
        through(2, Role.TUNABLE_PHASE_METER, tunable),
        vna="rs-znb",
        rf="minicircuits-rc",
    )
    await tell(rack, "vna", CW, "FREQ:CW 5e8")
    assert await s21(rack) == approx(-1j)
    await tell(rack, "vna", "FREQ:CW 2e9")
    assert abs(await s21(rack)) < 1e-5
    await tell(rack, "rf", "SETA=1")
    assert (await s21(rack), tunable.frequency_hz) == (approx(1j), 2e9)


@in_event_loop
async def test_links_may_share_a_meter_through_their_own_routes_of_one_switch():
    def star(port, phase_deg):
        role = {"instrument": "optical", "routes": {"B01": port}}
        return link(
            meter=(Role.TUNABLE_PHASE_METER, em.SteadyPhase(phase_deg, 0.0), "vna"),
            switch=(Need(Role.SWITCH, selects_only=True), Tree(("B01",), "B01"), role),
        )

    async with bench(star(1, 0), star(2, 90), vna="rs-znb", optical="keysight-n773x") as rack:
        await tell(rack, "vna", CW)
        for port, expected in ((1, 1), (2, -1j)):
            await tell(rack, "optical", f"ROUT1 A,{port}")
            assert await s21(rack) == approx(expected)


@in_event_loop
async def test_a_generic_board_knows_its_templates_and_nothing_else():
    fine, crossbar, meter = em.IdealActuator(17.5), Tree(("=", "x"), "x"), em.SteadyPhase(12.5, -3)
    roles = {
        "fine": {"channel": 2, "write": "DEL{channel} {value:.4f}", "read": "DEL{channel}?"},
        "bar": {"write": "X {port}", "read": "X?", "routes": {"=": "BAR", "x": "CROSS"}},
        "meter": {"read": "PH?", "reply": "PH={value} deg", "read_level": "LEV?"},
    }
    roles["meter"]["tune"] = "F {frequency_hz:.0f}"
    roles = {name: {"instrument": "board", **keys} for name, keys in roles.items()}
    awake = link(
        fine=(Role.DELAY_LINE, fine, roles["fine"]),
        bar=(Role.SWITCH, crossbar, roles["bar"]),
        meter=(Role.TUNABLE_PHASE_METER, meter, roles["meter"]),
    )
    keys = {"driver": "generic-scpi", "model": "FD-1", "setup": ["MODE DEG"], "acknowledge": "OK"}
    async with bench(awake, board=keys) as rack:
        dialogue = [
            ("PH?", "PH=9.91e+37 deg"),
            ("MODE DEG", "OK"),
            ("F 5000", "OK"),
            ("PH?", "PH=12.5 deg"),
            ("LEV?", "-3.0"),
            ("DEL2?", "17.5"),
            ("DEL2 3.2500", "OK"),
            ("X?", "CROSS"),
            ("X BAR", "OK"),
            ("DEL1?", ""),
            ("SYST:ERR?", '-113,"Undefined header"'),
        ]
        assert [(line, await tell(rack, "board", line)) for line, _ in dialogue] == dialogue
        assert ",FD-1," in await tell(rack, "board", "*IDN?")
        assert (fine.setting, crossbar.selected, meter.frequency_hz) == (3.25, "=", 5000)
        assert rack.servers["board"].emulator.moves == ["DEL2 3.2500", "X BAR"]


@in_event_loop
async def test_serial_resources_get_the_serial_dialect(tmp_path):
    resources = {"near": f"ASRL{tmp_path}/line::INSTR", "far": "ASRLsocket://127.0.0.1:0::INSTR"}
    lines = {name: {"driver": "colby-pdl100a", "resource": r} for name, r in resources.items()}
    async with bench(**lines) as rack, connected(rack.servers["far"].port) as client:
        assert (tmp_path / "line").is_char_device()
        assert await client.ask("*OPC?") == b"*OPC?\r\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("resource", "message"),
    [
        ("TCPIP0::vna.invalid::5025::SOCKET", "vna.invalid is not a loopback address"),
        ("ASRLsocket://192.0.2.1:4001::INSTR", "192.0.2.1 is not a loopback address"),
        ("TCPIP0::127.0.0.1::inst0::INSTR", ".* cannot be emulated; write TCPIP0"),
        ("TCPIP0::127.0.0.1::70000::SOCKET", "70000 is not a port"),
        ("ASRL/dev/ttyUSB0::INSTR", "/dev/ttyUSB0 is a real device's place"),
        ("TCPIP::localhost::15025::SOCKET", "first is at 127.0.0.1:15025 too"),
    ],
)
def test_a_resource_that_cannot_be_served_is_named(resource, message):
    first = {"driver": "rs-nrp", "resource": "TCPIP0::127.0.0.1::15025::SOCKET"}
    with pytest.raises(em.EmulationError, match=f"instruments.vna: {message}"):
        bench(first=first, vna={"driver": "rs-znb", "resource": resource})


@pytest.mark.parametrize(
    ("role", "keys", "message"),
    [
        (Role.DDS, "dss", '"dss" is not a name under instruments'),
        (Role.DDS, {"instrument": "dds", "channel": 4}, "dds has no channel 4; it has 0, 1, 2, 3"),
        (Role.DDS, {"instrument": "dds", "channel": 1}, "this output of dds drives another role"),
        (Role.THERMOMETER, "dds", "dds is a novatech-409b, which measures nothing"),
        (Role.SWITCH, {"instrument": "rf", "routes": {"a": 3}}, "rf has ports 1 to 2, and no 3"),
        (Role.DELAY_LINE, "board", "a role on board needs `write`"),
    ],
)
def test_a_role_that_cannot_be_wired_is_named(role, keys, message):
    taken = (Role.DDS, em.IdealActuator(), {"instrument": "dds", "channel": 1})
    wrong = link(taken=taken, wrong=(role, em.IdealActuator(), keys))
    with pytest.raises(em.EmulationError, match=f"links.L1.roles.wrong: {message}"):
        bench(wrong, dds="novatech-409b", rf="minicircuits-rc", board="generic-scpi")


@in_event_loop
async def test_a_busy_port_is_named_and_nothing_is_left_serving():
    async with em.TcpServer(em.Novatech409b({})) as occupant:
        rack = bench(first="rs-nrp", vna={"driver": "rs-znb", "resource": occupant.resource})
        with pytest.raises(em.PortError, match=f"instruments.vna: .*:{occupant.port}: Address"):
            await rack.start()
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection("127.0.0.1", rack.servers["first"].port)


@in_event_loop
async def test_through_pyvisa_a_volt_on_the_shifter_turns_a_real_plants_round_trip():
    kind = load_plant("wdm")
    needs = {"meter": Need(Role.PHASE_METER, frequency_hz=5e8), "shifter": Need(Role.PHASE_SHIFTER)}
    plant = kind(kind.Settings(error_scale=0), WallClock(), 1, 5e8, needs)
    roles = {
        "meter": RoleSettings(instrument="vna"),
        "shifter": RoleSettings(instrument="bias", scale=9, offset=-45),
    }

    def experiment(resources):
        manager = pyvisa.ResourceManager("@py")
        options = {"read_termination": "\n", "timeout": 30_000, "open_timeout": 30_000}
        with (
            manager.open_resource(resources["vna"], **options) as vna,
            manager.open_resource(resources["bias"], **options) as bias,
        ):
            vna.write(f"{CW};:FREQ:CW 5e8")
            assert float(bias.query("SOUR:LEV?")) == 5
            before = complex(*vna.query_ascii_values("INIT;:CALC:DATA? SDAT"))
            bias.query("SOUR:LEV 6;*OPC?")
            return complex(*vna.query_ascii_values("INIT;:CALC:DATA? SDAT")) / before

    kekb = em.PlantLink(roles, needs, plant.devices)
    async with bench(kekb, vna="rs-znb", bias="yokogawa-gs200") as rack:
        resources = {name: server.resource for name, server in rack.servers.items()}
        turn = await asyncio.to_thread(experiment, resources)
    assert math.degrees(cmath.phase(turn)) == approx(-2 * 9, rel=0.05)
