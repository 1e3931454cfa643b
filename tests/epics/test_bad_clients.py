"""A client that stalls, vanishes or sends nonsense costs only its own circuit."""

import asyncio
import gc
import random
import signal
import socket
import struct
import tracemalloc

import caproto
import pytest

from ioc.epics import RecordDefinition
from ioc.epics.ca.monitors import Subscription
from tests.support import ca
from tests.support.servers import OurServer
from tests.support.wire import Wire, header

NAMES = [f"v{number}" for number in range(20)]
DEFINITIONS = [
    *(RecordDefinition("ao", name, {"VAL": "0"}) for name in NAMES),
    RecordDefinition("waveform", "big", {"FTVL": "DOUBLE", "NELM": "10000"}),
]


@pytest.fixture
def ioc():
    with OurServer(DEFINITIONS) as server:
        yield server


@pytest.fixture
def healthy(ioc):
    """A libca client that must still be served when the test is over."""
    with ioc.client() as client:
        monitor = client.monitor("v19")
        yield client
        client.put("v19", -1.0)
        monitor.wait_for(-1.0)


def allocated_during(function):
    tracemalloc.start()
    try:
        function()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def test_a_stopped_subscriber_costs_nothing_and_resumes_with_the_latest(ioc, healthy):
    """Sends 48 MB at a stopped libca client: more than ten minutes of 200 PVs at 10 Hz."""
    rounds = 600

    async def publish():
        for number in range(1, rounds + 1):
            ioc.database["big"].set([number] * 10_000 if number == rounds else filler)
            ioc.database["v0"].set(number)
            await asyncio.sleep(0)

    ioc.set("big", [0.0] * 10_000)
    filler = ioc.database["big"].value
    with ioc.client() as stopped:
        number, curve = stopped.monitor("v0"), stopped.monitor("big", dbr=ca.DOUBLE)
        with Wire(ioc.port) as steady:
            steady.subscribe(steady.open("v0"), 1)
            steady.synchronise()
            stopped.process.send_signal(signal.SIGSTOP)
            assert allocated_during(lambda: ioc.run(publish())) < 2_000_000
            values = [struct.unpack(">d", message[5])[0] for message in steady.synchronise()]
        assert values == list(range(1, rounds + 1))
        stopped.process.send_signal(signal.SIGCONT)
        number.wait_for(rounds)
        ca.wait_until(lambda: ca.unpack(ca.DOUBLE, curve.events[-1][1][:8]) == [rounds])
        assert len(number.events) < rounds


def test_a_client_that_turns_events_off_gets_the_latest_when_it_turns_them_on(ioc):
    with Wire(ioc.port) as wire:
        wire.subscribe(wire.open("v0"), 1)
        wire.send(caproto.EventsOffRequest())
        wire.synchronise()
        for value in (1.0, 2.0, 3.0):
            ioc.set("v0", value)
        assert wire.synchronise() == []
        wire.send(caproto.EventsOnRequest())
        assert [message[5] for message in wire.synchronise()] == [struct.pack(">d", 3.0)]


def test_a_client_that_asks_without_reading_is_made_to_wait_and_loses_nothing(ioc, healthy):
    with Wire(ioc.port, receive_buffer=65_536) as wire:
        sid = wire.open("big")

        def flood():
            wire.send(*(caproto.ReadNotifyRequest(6, 10_000, sid, n) for n in range(500)))
            for _ in range(10):
                healthy.get("v0")

        assert allocated_during(flood) < 2_000_000
        assert [message[4] for message in wire.synchronise()] == list(range(500))


def test_the_work_of_a_client_that_vanishes_in_mid_put_goes_on(ioc, healthy):
    gate, record = asyncio.Event(), ioc.database["v0"]

    async def slow(value):
        await gate.wait()
        record.set(value)

    record.on_put = slow
    with Wire(ioc.port) as wire:
        wire.start_put(wire.open("v0"), "5")
        wire.synchronise()
    ca.wait_until(lambda: ioc.server.client_count == 1)
    ioc.call(gate.set)
    healthy.wait_for("v0", 5.0)


def test_a_thousand_connections_leave_nothing_behind(ioc, healthy):
    def subscriptions():
        gc.collect()
        return sum(isinstance(each, Subscription) for each in gc.get_objects())

    before = subscriptions()
    for number in range(1000):
        with Wire(ioc.port) as wire:
            wire.subscribe(wire.open(NAMES[number % 20]), 1)
            wire.send(header(4, 8, 6, 1)[: number % 17])  # and half a message
    ca.wait_until(lambda: ioc.server.client_count == 1)
    assert subscriptions() <= before


def test_clients_beyond_the_limit_are_turned_away(monkeypatch, caplog):
    monkeypatch.setattr("ioc.epics.ca.server.MAX_CLIENTS", 1)
    with OurServer(DEFINITIONS) as ioc, Wire(ioc.port) as first:
        first.open("v0")
        with socket.create_connection(("127.0.0.1", ioc.port), ca.TIMEOUT_S) as second:
            assert second.recv(16) == b""
        assert first.put("v0", "1") == ca.NORMAL
    assert "1 clients are already connected" in caplog.text


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"GET / HTTP/1.1\r\nHost: x\r\n\r\n", "unknown command"),
        (header(15, 0, 6, 1, 99), "channel 99 is not open"),
        (header(15, 0, 200, 1, 1), "DBR type 200"),
    ],
)
def test_a_broken_message_closes_only_its_circuit(ioc, healthy, caplog, message, reason):
    with Wire(ioc.port) as wire:
        wire.open("v0")
        wire.send(message)
        wire.wait_until_closed()
    assert [reason in line for line in caplog.messages] == [True]


def test_a_put_without_its_value_and_a_read_of_too_much_are_answered(ioc):
    with Wire(ioc.port) as wire:
        sid = wire.open("v0")
        wire.send(header(19, 0, 6, 1, sid), header(15, 0, 0, 60_000, sid))
        assert wire.expect(caproto.WriteNotifyResponse)[3] == ca.PUTFAIL
        assert b"it has no 60000 elements" in wire.expect(caproto.ErrorResponse)[5]


def test_a_request_that_is_too_large_is_refused_without_being_kept(ioc):
    size = 8_000_000
    with Wire(ioc.port) as wire:
        sid, filler = wire.open("v0"), bytes(size)

        def send():
            for command in (19, 23):
                wire.send(header(command, 0xFFFF, 6, 0, sid), struct.pack(">II", size, 1), filler)
            assert wire.expect(caproto.WriteNotifyResponse)[3] == ca.PUTFAIL
            assert b"too large" in wire.expect(caproto.ErrorResponse)[5]

        assert allocated_during(send) < 1_000_000
        assert wire.put("v0", "1") == ca.NORMAL


def test_a_request_may_arrive_a_byte_at_a_time(ioc):
    with Wire(ioc.port) as wire:
        wire.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        extended = header(19, 0xFFFF, 6, 0, wire.open("v0")) + struct.pack(">IId", 8, 1, 2.5)
        for byte in extended:
            wire.send(bytes([byte]))
            ioc.call(int)  # gives the server a turn
        assert wire.expect(caproto.WriteNotifyResponse)[3] == ca.NORMAL
    assert ioc.database["v0"].value == 2.5


def test_random_requests_and_datagrams_raise_nothing_in_the_server(ioc, healthy):
    rng = random.Random(7)

    def nonsense():
        size, command = rng.choice([0, 0, 3, 8, 16, 40]), rng.randrange(25)
        dbr, count = rng.choice([0, 6, rng.randrange(41)]), rng.choice([0, 1, 1, 2, 41, 65535])
        ids = rng.randint(1, 4), rng.randrange(3)
        return header(command, size, dbr, count, *ids) + rng.randbytes(size)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        for _ in range(400):
            udp.sendto(nonsense()[: rng.randrange(60)], ("127.0.0.1", ioc.port))
            with Wire(ioc.port) as wire:
                for pv in ("v0", "big", "v1.DESC$", "v1.HSV"):
                    wire.open(pv)
                wire.send(*(nonsense() for _ in range(4)), header(999))
                wire.wait_until_closed()
    assert ioc.faults == []
