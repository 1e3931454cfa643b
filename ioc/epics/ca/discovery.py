"""How clients find the server: answers to their UDP searches, and beacons."""

import asyncio
import contextlib
import itertools
import socket

from ioc.epics.ca import protocol
from ioc.epics.ca.network import Network
from ioc.epics.ca.protocol import Command
from ioc.epics.ca.requests import Service
from ioc.epics.network import ANY, Address
from ioc.epics.records.channel import find_channel

_FIRST_BEACON_GAP_S = 0.02


class SearchResponder(asyncio.DatagramProtocol):
    """Replies through `unicast`, because clients connect to the address that a reply came from."""

    def __init__(self, service: Service, network: Network, unicast: socket.socket) -> None:
        self._service = service
        self._ignored = network.ignored
        self._unicast = unicast

    def datagram_received(self, data: bytes, addr: Address) -> None:
        if addr[0] in self._ignored:
            return
        version, replies = (0, 0), []
        for (command, _, dbr, _, first, second), payload in protocol.split_datagram(data):
            if command == Command.VERSION:
                version = (dbr, first)
            elif command == Command.SEARCH and self._serves(protocol.name_in(payload)):
                replies.append(protocol.search_reply(self._service.port, second))
        if replies:
            with contextlib.suppress(OSError):  # the client will search again
                self._unicast.sendto(protocol.version_reply(*version) + b"".join(replies), addr)

    def _serves(self, name: str) -> bool:
        return find_channel(self._service.database, name) is not None


async def send_beacons(network: Network, port: int) -> None:
    """Start fast and slow down, which tells clients that a server has just come up."""
    address = network.interfaces[0] if len(network.interfaces) == 1 else ANY
    gap_s = _FIRST_BEACON_GAP_S
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for number in itertools.count():
            for destination in network.beacon_addresses:
                with contextlib.suppress(OSError):  # an interface that is down may come back
                    sender.sendto(protocol.beacon(port, number, address), destination)
            await asyncio.sleep(gap_s)
            gap_s = min(2 * gap_s, network.beacon_period_s)
