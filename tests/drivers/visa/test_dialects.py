"""generic-scpi against mocks that take only the exact bytes that they know."""

import asyncio

import pytest
from pydantic import ValidationError

from drivers.emulators import PtyServer, TcpServer
from drivers.roles import Failure, Role
from drivers.visa import SetupError, settings_model
from drivers.visa.ports import VisaPort
from tests.support.emulated import in_event_loop
from tests.support.racks import build, eventually, failure_of, fit, one_device, switch


class Strict:
    """`script` has the answer to each command. A list of answers is used up but for its last."""

    greeting = b""

    def __init__(self, script):
        super().__init__(None)
        self.script, self.heard, self.unknown = script, [], b""

    async def _converse(self, reader, send):
        send(self.greeting)
        while byte := await reader.read(1):
            self.unknown += byte
            if (answer := self.script.get(self.unknown)) is None:
                continue
            self.heard.append(self.unknown)
            self.unknown = b""
            if isinstance(answer, list):
                answer = answer.pop(0) if answer[1:] else answer[0]
            for start in range(0, len(answer), 3):
                send(answer[start : start + 3])
                await asyncio.sleep(0)


class OnSocket(Strict, TcpServer):
    async def _serve(self, reader, writer):
        await self._converse(reader, writer.write)


class OnSerial(Strict, PtyServer):
    pass


SCPI = {b"*IDN?\n": b"Board\n", b"SYST:ERR?\n": b'0,"No error"\n'}
PLAIN = {"error_query": None, "quiet_s": 0.005}
LINE = {"write": "D {value:.1f}", "read": "D?", "range": [0, 50]}
ACTUATORS = {  # each moves to 12.5: the instrument's keys, the role's, and the mock's script
    "echo": (
        {"echo": True, "line_end": "crlf"},
        LINE,
        {
            b"*IDN?\r\n": b"*IDN?\r\nBoard\r\n",
            b"D 12.5\r\n": b"D 12.5\r\n",
            b"D?\r\n": b"D?\r\n12.5\r\n",
        },
    ),
    "prompt": (
        {"prompt": ">"},
        LINE,
        {b"*IDN?\n": b"Board\r\nv1\r\n> ", b"D 12.5\n": b"> ", b"D?\n": b"12.5\r\n> "},
    ),
    "echo, acknowledgement and a prompt that changes": (
        {"echo": True, "prompt": "cmd[{}]:", "acknowledge": "OK", "line_end": "cr"},
        LINE,
        {
            b"*IDN?\r": b"*IDN?\r\nBoard\r\ncmd[1]: ",
            b"D 12.5\r": b"D 12.5\r\nOK\r\ncmd[2]: ",
            b"D?\r": b"D?\r\n12.5\r\ncmd[3]: ",
        },
    ),
    "a prompt that starts with anything, and lines that end in CR": (
        {"prompt": "{}>", "line_end": "cr"},
        LINE,
        {b"*IDN?\r": b"Board\r1>", b"D 12.5\r": b"2>", b"D?\r": b"12.5\r3>"},
    ),
    "Done after every command": (
        {"prompt": "Done"},
        LINE | {"reply": "STEP: {value}"},
        {
            b"*IDN?\n": b"B\r\nDone\r\n",
            b"D 12.5\n": b"Done\r\n",
            b"D?\n": b"STEP: 12.5\r\nDone\r\n",
        },
    ),
    "Done after values only": (
        {"reply_end": "Done"},
        LINE,
        {b"*IDN?\n": b"B\r\nDone\r\n", b"D 12.5\n": b"", b"D?\n": b"12.5\r\nDone\r\n"},
    ),
    "no line ends, and no identity": (
        {"line_end": "none", "reply_end": "none", "quiet_s": 0.15}
        | {"identity_query": None, "acknowledge": "OK"},
        {"write": "_A{value:.2f}$", "read": "_r$", "reply": "A:{value}PS", "range": [0, 50]},
        {b"_A12.50$": b"OK", b"_r$": b"A:12.500PS"},
    ),
    "hexadecimal words": (
        {},
        {
            "write": "W {value:04X}",
            "read": "R",
            "reply": "{value:x}",
            "scale": 0.01,
            "range": [0, 50],
        },
        SCPI | {b"W 04E2\n": b"", b"R\n": b"0x04e2\n"},
    ),
    "signed words": (
        {},
        {
            "write": "W {value:04x}",
            "read": "R",
            "reply": "{value:x}",
            "scale": -0.01,
            "signed_bits": 16,
        },
        SCPI | {b"W fb1e\n": b"", b"R\n": b"FB1E\n"},
    ),
    "an error code with an exponent": (
        {"error_query": "print(errors)"},
        LINE,
        SCPI | {b"print(errors)\n": b"0.00000e+00\tEmpty\n", b"D 12.5\n": b"", b"D?\n": b"12.5\n"},
    ),
    "an error query that answers in words": (
        {"error_query": "E", "no_error": "all {}"},
        LINE,
        SCPI | {b"E\n": b"all well\n", b"D 12.5\n": b"", b"D?\n": b"12.5\n"},
    ),
}
METERS = {  # each reads 30° at -20 dB: the role's keys, and the mock's script
    "a level in volts": (
        {"read_level": "L?", "level_unit": "volts"},
        {b"P?\n": b"30\n", b"L?\n": b"0.1\n"},
    ),
    "a logarithmic detector's volts": (
        {"read_level": "L?", "level_scale": 1 / 0.03, "level_offset": -30},
        {b"P?\n": b"30\n", b"L?\n": b"0.3\n"},
    ),
    "a level inside a longer reply": (
        {"read_level": "L?", "level_reply": "{}, LEV={level} dBm"},
        {b"P?\n": b"30\n", b"L?\n": b"ch 1, LEV=-20.0 dBm\n"},
    ),
    "level and phase from one query": (
        {"reply": "{level},{value}", "level_unit": "volts", "scale": -1},
        {b"P?\n": b"1.0e-1,-30\n"},
    ),
    "anything straight after a number": (
        {"reply": "P={value}{}L={level}{}"},
        {b"P?\n": b"P=30.0deg L=-2.0e1dB\n"},
    ),
    "anything straight after a word": (
        {"reply": "{value:x}{},{level}"},
        {b"P?\n": b"0x1E ok,-20\n"},
    ),
    "numbers that only their signs part": ({"reply": "{value}{level}"}, {b"P?\n": b"+30.0-20\n"}),
    "I and Q": ({"reply": "I={i} Q={q}"}, {b"P?\n": b"I=0.0866025 Q=0.05\n"}),
    "I and Q as signed words": (
        {"reply": "{i:04x}{q:04x}", "signed_bits": 16, "scale": -1, "level_offset": -100},
        {b"P?\n": b"21D4EC78\n"},
    ),
}


def on(mock, role, settings=(), **keys):
    return one_device(mock, "generic-scpi", role, PLAIN | dict(settings), **keys)


@pytest.mark.parametrize(
    ("form", "serve"), [*((form, OnSocket) for form in ACTUATORS), ("prompt", OnSerial)]
)
@in_event_loop
async def test_each_form_drives_an_actuator(form, serve):
    settings, keys, script = ACTUATORS[form]
    mock = serve(script)
    async with on(mock, Role.DELAY_LINE, settings, **keys) as (line, _):
        # Not at the first try: on a busy host, a reply may pause for longer than quiet_s.
        for operation in (line.position, lambda: line.move(12.5), line.position):
            assert await eventually(operation) == pytest.approx(12.5)
    assert mock.unknown == b""
    assert set(script) - set(mock.heard) <= set(SCPI)


@pytest.mark.parametrize("form", ["echo", "prompt", "signed words"])
@in_event_loop
async def test_a_library_that_shows_no_socket_serves_as_well(form, monkeypatch):
    monkeypatch.setattr(VisaPort, "_find_sockets", lambda port: None)  # as a vendor's does not
    settings, keys, script = ACTUATORS[form]
    async with on(OnSocket(script), Role.DELAY_LINE, settings, **keys) as (line, _):
        assert await line.move(12.5) == pytest.approx(12.5)


@pytest.mark.parametrize("form", METERS)
@in_event_loop
async def test_each_form_drives_a_phase_meter(form):
    keys, script = METERS[form]
    mock = OnSocket(SCPI | script)
    async with on(mock, Role.PHASE_METER, read="P?", **keys) as (meter, _):
        for _ in range(2):
            assert await meter.read_phase() == pytest.approx((30, -20), abs=0.01)
    assert mock.unknown == b""


@in_event_loop
async def test_a_greeting_is_dropped_and_the_preamble_comes_before_the_identity():
    mock = OnSocket({b"ECHO 0\n": b"ECHO 0\r\nok\r\n", b"REMOTE\n": b"", b"X?\n": b"0A\n"} | SCPI)
    mock.greeting = b"Welcome\r\n"
    settings = {"preamble": ["ECHO 0", "REMOTE"], "quiet_s": 0.2}
    keys = {"write": "X {port:02X}", "read": "X?", "reply": "{port:x}", "routes": {"a": 1, "b": 10}}
    async with on(mock, switch("a", "b"), settings, **keys) as (crossbar, _):
        assert await eventually(crossbar.route) == "b"
    assert mock.heard[:3] == [b"ECHO 0\n", b"REMOTE\n", b"*IDN?\n"]


@in_event_loop
async def test_a_changed_setting_fails_the_reading_and_is_set_up_again():
    mock = OnSocket(SCPI | {b"AV 0\n": b"", b"AV?\n": [b"+0\n", b"1\n", b"0\n"], b"T?\n": b"20\n"})
    settings = {"setup": ["AV 0"], "expect": {"AV?": 0}}
    async with on(mock, Role.THERMOMETER, settings, read="T?") as (thermometer, _):
        assert await thermometer.read() == 20
        assert "'1' to AV?" in str(await failure_of(thermometer.read()))
        assert await thermometer.read() == 20
    assert mock.heard.count(b"AV 0\n") == 2


@pytest.mark.parametrize(
    ("keys", "answer", "failure"),
    [
        ({"reply": "{i},{q}"}, b"0,0\n", Failure.NO_SIGNAL),
        ({"reply": "{value},{level}", "level_unit": "volts"}, b"5,0\n", Failure.NO_SIGNAL),
        ({"reply": "{value},{level}"}, b"5,9.9E37\n", Failure.OUT_OF_RANGE),
        ({"reply": "{value},{level}"}, b"5\n", Failure.GARBLED),
        ({"reply": "{value:x}", "signed_bits": 8}, b"1FF\n", Failure.GARBLED),
        ({"reply": "{i}{q}"}, b"1234\n", Failure.GARBLED),
        ({"reply": "{},{value},{}"}, b"ch1,,5,6\n", Failure.GARBLED),
        ({"reply": "{},{value}{}"}, b"ch1,NaN,5,6\n", Failure.GARBLED),
        ({"reply": "{value:04x}"}, b"1FF\n", Failure.GARBLED),
    ],
)
@in_event_loop
async def test_a_reply_that_is_no_phase_gives_none(keys, answer, failure):
    async with on(OnSocket(SCPI | {b"P?\n": answer}), Role.PHASE_METER, read="P?", **keys) as (
        m,
        _,
    ):
        assert (await failure_of(m.read_phase())).failure is failure


@pytest.mark.parametrize(
    ("settings", "script", "advice"),
    [
        ({}, {b"*IDN?\n": b"*IDN?\n"}, "echo: true"),
        ({}, {b"*IDN?\n": b"Board"}, "reply_end"),
        ({}, {}, "identity_query"),
        ({"error_query": "E?"}, SCPI, "error_query: null"),
        ({}, SCPI, "T?; if it is only slow, raise the role's read_s"),
    ],
)
@in_event_loop
async def test_a_misfit_names_the_key_that_would_mend_it(settings, script, advice):
    async with on(OnSocket(script), Role.THERMOMETER, settings | {"timeout_s": 0.2}, read="T?") as (
        it,
        _,
    ):
        while advice not in str(await failure_of(it.read())):  # a busy host may fail it sooner
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(
    ("role", "keys", "place"),
    [
        (Role.THERMOMETER, {"reply": "{value},{level}"}, "reply"),
        (Role.PHASE_METER, {"reply": "{i}"}, "reply"),
        (Role.PHASE_METER, {"reply": "{value:08b}"}, "reply"),
        (
            Role.DELAY_LINE,
            {"write": "W {value:02X}", "reply": "{value:x}", "range": [0, 256]},
            "range",
        ),
        (Role.PHASE_METER, {"reply": "{i},{q}", "level_unit": "volts"}, "level_unit"),
        (Role.PHASE_METER, {"level_scale": 2}, "level_scale"),
        (Role.PHASE_METER, {"level_reply": "{level}"}, "level_reply"),
        (Role.PHASE_METER, {"signed_bits": 16}, "signed_bits"),
        (Role.DELAY_LINE, {"write": "W {value:X}", "range": [0, 9]}, "reply"),
        (
            Role.DELAY_LINE,
            {"write": "W {value:X}", "reply": "{value:x}", "range": [-1, 9]},
            "range",
        ),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(role, keys, place):
    made = build(box={"driver": "generic-scpi", "resource": "TCPIP0::127.0.0.1::9::SOCKET"})
    with pytest.raises(SetupError, match=rf"roles\.it\.{place}: "):
        fit(made, it=(role, {"instrument": "box", "read": "R?", **keys}))


@pytest.mark.parametrize(
    "keys", [{"identity_query": None, "model": "X"}, {"done_reply": "0"}, {"prompt": " "}]
)
def test_an_instrument_key_without_a_use_is_refused(keys):
    with pytest.raises(ValidationError):
        settings_model("generic-scpi")(driver="generic-scpi", resource="GPIB0::1::INSTR", **keys)


@in_event_loop
async def test_a_changed_setting_fails_the_read_back_of_a_switch():
    mock = OnSocket(SCPI | {b"MODE?\n": b"1\n", b"X?\n": b"1\n"})
    keys = {"write": "X {port}", "read": "X?", "routes": {"a": 1, "b": 2}}
    async with on(mock, switch("a", "b"), {"expect": {"MODE?": 0}}, **keys) as (crossbar, _):
        assert "'1' to MODE?" in str(await failure_of(crossbar.route()))
