"""Searches, beacons and the EPICS environment variables."""

import asyncio
import socket
import struct
import subprocess
import sys
from pathlib import Path

import caproto
import pytest

from ioc.epics import Database, RecordDefinition, Server, ServerError
from ioc.epics.ca.network import read_network
from tests.support import ca
from tests.support.servers import OurServer
from tests.support.wire import Wire, header

DEFINITIONS = [RecordDefinition("ai", "x", {"VAL": "3"})]


def udp(host="127.0.0.1", port=0):
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    bound.settimeout(ca.TIMEOUT_S)
    bound.bind((host, port))
    return bound


def search(sender, port, *names):
    requests = [caproto.SearchRequest(name, cid, 13) for cid, name in enumerate(names)]
    datagram = b"".join(map(bytes, [caproto.VersionRequest(0, 13), *requests]))
    sender.sendto(datagram, ("127.0.0.1", port))


def found(sender):
    replies = struct.iter_unpack(">4xH6xI8x", sender.recv(2048)[16:])
    return {cid: port for port, cid in replies}


def test_only_names_that_are_served_in_full_are_answered():
    with OurServer(DEFINITIONS) as ioc, udp() as sender:
        names = ["y", "x.NOPE", 'x.{"sync":{"m":"while"}}', "x.[0:1", "x.VAL$", "x.EGU", "x"]
        search(sender, ioc.port, *names)
        assert found(sender) == {5: ioc.port, 6: ioc.port}


def test_a_search_is_answered_whatever_follows_it_in_the_datagram():
    with OurServer(DEFINITIONS) as ioc, udp() as sender:
        datagram = bytes(caproto.SearchRequest("x", 4, 13)) + header(99) + b"cut short"
        sender.sendto(datagram, ("127.0.0.1", ioc.port))
        assert found(sender) == {4: ioc.port}


@pytest.mark.parametrize(
    "name", ["EPICS_CAS_INTF_ADDR_LIST", "EPICS_CAS_BEACON_ADDR_LIST", "EPICS_CAS_IGNORE_ADDR_LIST"]
)
def test_a_host_that_is_not_known_is_a_warning(name, caplog):
    others = "127.0.0.9" if "IGNORE" in name else "127.0.0.1"
    variables = {name: f"retired..host {others}"}  # no name service is asked about this one
    with OurServer(DEFINITIONS, variables=variables) as ioc, udp() as sender:
        search(sender, ioc.port, "x")
        assert found(sender)
    assert [line.startswith(f"{name}: 'retired..host'") for line in caplog.messages] == [True]


def test_searches_from_an_ignored_address_get_no_answer():
    ignoring = OurServer(DEFINITIONS, variables={"EPICS_CAS_IGNORE_ADDR_LIST": "127.0.0.2"})
    with ignoring as ioc, udp("127.0.0.2") as ignored, udp() as sender:
        search(ignored, ioc.port, "x")
        search(sender, ioc.port, "x")
        assert found(sender)
        ignored.setblocking(False)
        with pytest.raises(BlockingIOError):
            ignored.recv(2048)


def test_beacons_count_up_on_the_repeater_port():
    port = ca.free_port()
    with udp(port=port + 1) as repeater, OurServer(DEFINITIONS, port):
        beacons = [struct.unpack(">HHHHI4s", repeater.recv(64)) for _ in range(3)]
    assert beacons == [(13, 0, 13, port, number, b"\x7f\0\0\1") for number in range(3)]


def test_a_busy_tcp_port_gives_another_and_a_warning(caplog):
    port = ca.free_port()
    with socket.create_server(("127.0.0.1", port)), OurServer(DEFINITIONS, port) as ioc:
        assert ca.Tools(port).caget("-t", "x").stdout == "3\n"
        assert ioc.server.port != port
    assert [f"TCP port {port} is taken" in line for line in caplog.messages] == [True]


def test_circuits_send_at_once_and_notice_a_dead_peer():
    with OurServer(DEFINITIONS) as ioc, Wire(ioc.port) as wire:
        wire.open("x")
        (circuit,) = ioc.server._circuits
        connection = circuit._transport.get_extra_info("socket")
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)


def test_server_variables_win_over_client_variables():
    client = {"EPICS_CA_SERVER_PORT": "6000", "EPICS_CA_REPEATER_PORT": "6001"}
    client |= {"EPICS_CA_AUTO_ADDR_LIST": "no", "EPICS_CA_ADDR_LIST": " 127.0.0.3:7000 "}
    network = read_network(client | {"EPICS_CAS_SERVER_PORT": ""})
    assert (network.port, network.beacon_addresses) == (6000, (("127.0.0.3", 6001),))
    server = {"EPICS_CAS_SERVER_PORT": "6002", "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.4:6003"}
    network = read_network(client | server)
    assert (network.port, network.beacon_addresses) == (6002, (("127.0.0.4", 6003),))


def test_nothing_is_broadcast_from_loopback_or_when_told_not_to():
    assert read_network({"EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO"}).beacon_addresses == ()
    loopback = read_network({"EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1"})
    assert loopback.beacon_addresses == (("127.0.0.1", 5065),)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("EPICS_CAS_SERVER_PORT", "50 64", "not a port number"),
        ("EPICS_CAS_AUTO_BEACON_ADDR_LIST", "maybe", "neither YES nor NO"),
        ("EPICS_CAS_BEACON_PERIOD", "0", "shorter than"),
        ("EPICS_CAS_INTF_ADDR_LIST", "127..1", "not an IPv4 address"),
    ],
)
def test_a_bad_setting_is_named(name, text, message):
    server = Server(Database([]), environ=ca.environment(ca.free_port()) | {name: text})
    with pytest.raises(ServerError, match=f"{name}: .*{message}"):
        asyncio.run(server.start())


IN_A_NAMESPACE = """
import os, socket, subprocess
from ioc.epics import RecordDefinition, ServerError
from tests.support.ca import Client
from tests.support.servers import OurServer

for command in (
    "link set lo up", "link add one type veth peer name two", "link set one up", "link set two up",
    "address add 10.9.8.1/24 broadcast + dev one",
):
    if subprocess.run(["ip", *command.split()]).returncode:
        raise SystemExit(77)
bound = {"EPICS_CAS_INTF_ADDR_LIST": "10.9.8.1", "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "YES"}
repeater = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
repeater.bind(("10.9.8.255", 6001))
repeater.settimeout(30)
with OurServer([RecordDefinition("ai", "x", {"VAL": "3"})], 6000, bound):
    with Client(6000, EPICS_CA_ADDR_LIST="10.9.8.255") as client:
        print(client.get("x"), socket.inet_ntoa(repeater.recv(16)[12:]))
try:
    OurServer([], 6000, {"EPICS_CAS_INTF_ADDR_LIST": "10.9.8.2"}).__enter__()
except ServerError as error:
    print(error)
"""


def test_a_server_bound_to_one_interface_hears_broadcast_searches():
    isolate = ["unshare", "--map-root-user", "--net"]
    if subprocess.run(
        ["sh", "-c", " ".join([*isolate, "ip link"])], capture_output=True
    ).returncode:
        pytest.skip("needs unshare, ip and the right to make a network namespace")
    command = [*isolate, sys.executable, "-c", IN_A_NAMESPACE]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if result.returncode == 77:
        pytest.skip(f"cannot make a virtual interface: {result.stderr}")
    assert result.stdout.startswith("3.0 10.9.8.1\n"), result.stderr
    assert "this machine has no such address" in result.stdout
