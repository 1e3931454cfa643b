import asyncio

import pytest
import serial

from drivers import emulators as em
from drivers.emulators import Fault
from drivers.roles import Failure
from tests.support.emulated import connected, in_event_loop


def delay_line(delay=None):
    return em.TcpServer(em.ColbyPdl100a(delay or em.IdealActuator(100.0)))


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.1", "vna.invalid", ""])
def test_only_loopback_is_served(host):
    with pytest.raises(em.EmulationError, match="not a loopback address"):
        em.TcpServer(em.Novatech409b({}), host=host)


@in_event_loop
async def test_a_mini_circuits_unit_greets_and_takes_any_line_ending():
    box = em.MiniCircuitsRc({"A": em.IdealSwitch()})
    async with em.TcpServer(box) as server, connected(server.port) as client:
        assert await client.reader.readline() == b"\n"
        for chunk in (b"SETA=1\r", b"\nSWPORT?\r\n", b"SWPORT?\n"):
            client.writer.write(chunk)
            assert await client.reader.readline() == b"1\r\n"
    assert not box.refusals


@in_event_loop
async def test_a_hung_instrument_neither_obeys_nor_answers():
    async with delay_line() as server, connected(server.port) as client:
        await server.inject(Fault.HANG, times=1)
        client.send("DEL 5 PS;*OPC?")
        assert await client.ask("DEL?") == b"1.000000e-10\r\n"
        assert len(server.emulator.log) == 2


@in_event_loop
async def test_a_late_answer_arrives_after_the_next_question():
    async with delay_line() as server, connected(server.port) as client:
        server.late_s = 0.2
        await server.inject(Fault.LATE, times=1)
        asked_s = asyncio.get_running_loop().time()
        client.send("*OPC?")
        assert await client.ask("DEL?") == b"1\r\n"
        assert asyncio.get_running_loop().time() - asked_s > 0.19


@in_event_loop
async def test_rubbish_replaces_answers_until_the_fault_is_cleared():
    async with delay_line() as server, connected(server.port) as client:
        await server.inject(Fault.RUBBISH)
        assert [await client.ask("*OPC?") for _ in range(2)] == [server.rubbish] * 2
        await server.inject(Fault.NONE)
        assert await client.ask("*OPC?") == b"1\r\n"


@in_event_loop
async def test_a_fault_or_a_disconnected_plant_drops_the_connection():
    delay = em.IdealActuator(failure=Failure.DISCONNECTED)
    async with delay_line(delay) as server:
        await server.inject(Fault.DROP, times=1)
        for line, answer in (("*OPC?", b""), ("*OPC?", b"1\r\n"), ("DEL?", b"")):
            async with connected(server.port) as client:
                assert await client.ask(line) == answer


@in_event_loop
async def test_an_absent_instrument_refuses_connections_and_returns_as_it_was():
    async with delay_line() as server:
        await server.inject(Fault.ABSENT)
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection("127.0.0.1", server.port)
        await server.inject(Fault.NONE)
        async with connected(server.port) as client:
            assert await client.ask("DEL?") == b"1.000000e-10\r\n"


@in_event_loop
async def test_a_power_cycle_drops_connections_and_reaches_the_plant():
    delay = em.IdealActuator(100.0)
    async with delay_line(delay) as server, connected(server.port) as before:
        await before.ask("*OPC?")
        await server.power_cycle()
        assert await before.reader.read() == b""
        async with connected(server.port) as after:
            assert float(await after.ask("DEL?")) == delay.setting == 0


def ask_serial(path):
    with serial.Serial(str(path), 19200, timeout=30) as line:
        line.write(b"P0 4096\r\n")
        return line.read_until(b"OK\r\n")


@in_event_loop
async def test_a_serial_line_outlives_its_clients_and_leaves_no_link(tmp_path):
    link = tmp_path / "dds"
    link.symlink_to("/dev/pts/999999")  # as a killed emulator leaves it
    async with em.PtyServer(em.Novatech409b({}), link) as server:
        assert server.resource == f"ASRL{link}::INSTR"
        for _ in range(2):
            assert await asyncio.to_thread(ask_serial, link) == b"P0 4096\r\nOK\r\n"
    assert not link.is_symlink()


@in_event_loop
async def test_a_serial_line_replaces_no_file_and_no_live_link(tmp_path):
    file, live, unplugged = tmp_path / "file", tmp_path / "live", tmp_path / "unplugged"
    file.write_text("mine")
    unplugged.symlink_to(tmp_path / "ttyUSB0")
    async with em.PtyServer(em.Novatech409b({}), live) as first:
        for path in (file, live, unplugged):
            with pytest.raises(em.PortError, match=f"{path}: File exists"):
                await em.PtyServer(em.Novatech409b({}), path).start()
        assert live.readlink() == first.device
    assert (file.read_text(), unplugged.readlink().name) == ("mine", "ttyUSB0")
