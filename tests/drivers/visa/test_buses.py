"""VXI-11 and HiSLIP, through the least of each protocol that pyvisa-py needs."""

import asyncio
import contextlib
import logging
import struct

import pytest

from drivers.emulators import Fault, RsZnb, SteadyPhase, TcpServer
from drivers.roles import Role
from drivers.visa import instrument
from tests.support.emulated import in_event_loop
from tests.support.racks import eventually, failure_of, one_device


class Bus(TcpServer):
    async def _converse(self, reader, send):
        with contextlib.suppress(asyncio.IncompleteReadError):
            while True:
                answer = await self.answer(reader)
                if self._strikes(Fault.DROP):
                    return
                if answer and not self._strikes(Fault.HANG):
                    send(answer)

    async def obey(self, message):
        return (await self.emulator.exchange(message.decode().strip())).encode()


class HiSlip(Bus):
    HEADER = struct.Struct("!2sBBIQ")
    DATA_END = 7

    @property
    def resource(self):
        return f"TCPIP0::127.0.0.1::hislip0,{self.port}::INSTR"

    async def answer(self, reader):
        _, kind, _, parameter, size = self.HEADER.unpack(await reader.readexactly(16))
        payload = await reader.readexactly(size)
        if kind == self.DATA_END:
            reply = await self.obey(payload)
            return reply and self.HEADER.pack(b"HS", kind, 0, parameter, len(reply)) + reply
        payload = payload if kind == 15 else b""  # the size of a message is agreed to
        return self.HEADER.pack(b"HS", kind + 1, 0, 0, len(payload)) + payload


class Vxi11(Bus):
    CREATE_LINK, WRITE, READ = 10, 11, 12
    reply = b""

    @property
    def resource(self):
        return f"TCPIP0::127.0.0.1,{self.port}::inst0::INSTR"

    async def answer(self, reader):
        call = await reader.readexactly(int.from_bytes(await reader.readexactly(4)) & 0x7FFFFFFF)
        xid, *_, procedure = struct.unpack_from("!6I", call)
        data, words = b"", [0]
        if procedure == self.CREATE_LINK:
            words = [0, 1, 0, 4096]
        elif procedure == self.WRITE:
            size = int.from_bytes(call[56:60])
            self.reply, words = await self.obey(call[60 : 60 + size]), [0, size]
        elif procedure == self.READ:
            size = int.from_bytes(call[44:48])
            data, self.reply = self.reply[:size], self.reply[size:]
            words = [0, 1 if self.reply else 4, len(data)]
        body = struct.pack(f"!{6 + len(words)}I", xid, 1, 0, 0, 0, 0, *words)
        body += data + bytes(-len(data) % 4)
        return (0x80000000 | len(body)).to_bytes(4) + body


@pytest.mark.parametrize("bus", [HiSlip, Vxi11])
@in_event_loop
async def test_a_message_bus_carries_long_replies_and_recovers_quietly(bus, caplog, monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(instrument, "GRACE_S", 0.2)
    path = SteadyPhase()
    server = bus(RsZnb(path))
    settings = {"points": 300, "if_bandwidth_hz": 1e5, "timeout_s": 0.4}
    async with one_device(server, "rs-znb", Role.PHASE_METER, settings) as (meter, made):
        await eventually(meter.read_phase)
        for fault in (Fault.DROP, Fault.HANG, Fault.ABSENT):
            await server.inject(fault, times=None if fault is Fault.ABSENT else 1)
            await failure_of(meter.read_phase())
            errors = made.health("box").errors
            while fault is Fault.ABSENT and made.health("box").errors < errors + 2:
                await failure_of(meter.read_phase())
                await asyncio.sleep(0.01)
            await server.inject(Fault.NONE)
            path.phase_deg += 10
            assert (await eventually(meter.read_phase)).phase_deg == pytest.approx(path.phase_deg)
    loud = {record.name for record in caplog.records if record.levelno >= logging.WARNING}
    assert loud == {"phaseref.instruments"}
