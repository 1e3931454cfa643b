"""A site's own board, which also serves to act out what a socket can do to a reply."""

import asyncio

import pytest

from drivers.emulators import Emulator, TcpServer
from drivers.roles import Failure, Role
from tests.support.emulated import in_event_loop
from tests.support.racks import eventually, failure_of, one_device, switch

PLAIN = {"error_query": None}


class Board(Emulator):
    """`NAME value` sets a register, and `NAME?` reads it."""

    def __init__(self, registers, acknowledge=""):
        super().__init__()
        self.registers = {"*IDN": "Our board 1.0", "SYST:ERR": '0,"No error"', **registers}
        self.acknowledge = acknowledge
        self.stuck = False

    async def _answer(self, command):
        if command.text.endswith("?"):
            return f"{self.registers[command.text[:-1]]}\n"
        if not self.stuck:
            self.registers.update([command.text.split()])
        return self.acknowledge

    async def _power_on(self):
        pass


def on(board, role, settings=None, **keys):
    return one_device(TcpServer(board), "generic-scpi", role, settings, **keys)


@in_event_loop
async def test_an_actuator_is_scaled_quantised_and_read_back():
    board = Board({"DAC2": "0"}, acknowledge="OK\r\n")
    settings = {"acknowledge": "OK", "setup": ["MODE remote"], "write": "DAC{channel} {value:.0f}"}
    keys = {"channel": 2, "read": "DAC{channel}?", "scale": 0.01, "offset": -5, "range": [0, 35]}
    async with on(board, Role.DELAY_LINE, settings, **keys) as (line, _):
        assert await line.move(12.344) == pytest.approx(12.34)
        assert (board.registers["DAC2"], board.registers["MODE"]) == ("1734", "remote")
        board.stuck = True
        assert "reads back 12.34 after a move to 20" in str(await failure_of(line.move(20.0)))


@in_event_loop
async def test_a_meter_is_tuned_and_its_reply_taken_apart():
    board = Board({"PH": "ch 1, PH=+190.5 deg", "LEV": "-12"})
    keys = {"read": "PH?", "reply": "{}, PH={value} deg", "read_level": "LEV?"}
    async with on(board, Role.TUNABLE_PHASE_METER, tune="F {frequency_hz:.0f}", **keys) as (m, _):
        await m.tune(6e9)
        assert await m.read_phase() == (-169.5, -12.0)
        assert board.registers["F"] == "6000000000"
        board.registers["SYST:ERR"] = '-222,"Data out of range"'
        assert "-222" in str(await failure_of(m.read_phase()))


@in_event_loop
async def test_a_switch_has_ports_of_any_name():
    board = Board({"X": "+1"})
    keys = {"write": "X {port}", "read": "X?", "routes": {"bar": 1, "cross": "CROSS"}}
    async with on(board, switch("bar", "cross"), **keys) as (crossbar, _):
        assert await crossbar.route() == "bar"
        await crossbar.select("cross")
        assert (await crossbar.route(), board.registers["X"]) == ("cross", "CROSS")
        board.stuck = True
        assert (await failure_of(crossbar.select("bar"))).failure is Failure.REFUSED


@pytest.mark.parametrize(
    ("keys", "value", "most_s"),
    [
        ({}, "100", 100),
        ({}, "-1", 0),
        ({"scale": 0.001}, "100000", 100),
        ({"gap_s": 100}, "0", 100),
        ({"gap_s": 100}, "1", 0),
        ({"gap_s": 100, "beam_when": "Low", "threshold": 2.5}, "1", 0),
    ],
)
@in_event_loop
async def test_a_gate_never_promises_more_than_is_left(keys, value, most_s):
    async with on(Board({"G": value}), Role.BEAM_GATE, read="G?", **keys) as (gate, _):
        free_s = await gate.beam_free_s()
    assert most_s / 2 < free_s < most_s if most_s else free_s == 0


@in_event_loop
async def test_a_reading_beyond_the_calibration_is_refused():
    board = Board({"RH": "2.02"})
    async with on(board, Role.HYGROMETER, read="RH?", calibration=[[1, 0], [2, 100]]) as (probe, _):
        assert await probe.read() == pytest.approx(102.0)
        board.registers["RH"] = "0"
        assert (await failure_of(probe.read())).failure is Failure.OUT_OF_RANGE


@in_event_loop
async def test_a_surplus_line_spoils_its_reading_and_is_not_the_next():
    board = Board({"T": "20\n99"})
    async with on(board, Role.THERMOMETER, PLAIN, read="T?") as (thermometer, _):
        assert "unasked" in str(await failure_of(thermometer.read()))
        board.registers["T"] = "21"
        assert await eventually(thermometer.read) == 21.0


class Trickler(TcpServer):
    """Answers `T?` with digits that never end."""

    async def _converse(self, reader, send):
        while await reader.readline() == b"*IDN?\n":
            send(b"Trickler\n")
        while not reader.at_eof():
            send(b"1")
            await asyncio.sleep(0.02)


@in_event_loop
async def test_a_trickling_reply_meets_its_deadline_and_is_no_reading():
    settings = {**PLAIN, "timeout_s": 0.3}
    server = Trickler(Board({}))
    async with one_device(server, "generic-scpi", Role.THERMOMETER, settings, read="T?") as (it, _):
        assert (await failure_of(it.read())).failure is Failure.TIMEOUT
