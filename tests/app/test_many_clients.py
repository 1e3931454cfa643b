"""The server's clients and the instruments draw on one table of file descriptors."""

import contextlib
import fcntl
import os
import resource
import socket

import pytest

from drivers.emulators import RsNrp, SteadySensor, TcpServer
from drivers.roles import Role
from tests.support.ca import TIMEOUT_S
from tests.support.emulated import in_event_loop
from tests.support.racks import one_device
from tests.support.servers import OurServer

CLIENTS = 1030  # select() takes only descriptors below 1024
OUT_OF_THE_WAY = 2560
OPEN_FILES = 4096


@pytest.fixture
def many_files():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < OPEN_FILES:
        pytest.skip(f"needs {OPEN_FILES} open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, hard))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.fixture
def crowded_server(many_files):
    with OurServer([]) as ioc, contextlib.ExitStack() as clients:
        for _ in range(CLIENTS):
            with socket.create_connection(("127.0.0.1", ioc.port), TIMEOUT_S) as client:
                assert client.recv(16)
                # A real client's own end is in another process.
                clients.callback(os.close, fcntl.fcntl(client, fcntl.F_DUPFD, OUT_OF_THE_WAY))
        yield ioc.server


@in_event_loop
async def test_an_instrument_connects_while_a_thousand_clients_are_served(crowded_server):
    sensor = SteadySensor()
    async with one_device(TcpServer(RsNrp(sensor)), "rs-nrp", Role.POWER_METER) as (meter, _):
        assert await meter.read() == pytest.approx(await sensor.read())
    assert crowded_server.client_count == CLIENTS
