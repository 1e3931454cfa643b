"""A Channel Access client on a bare socket, for what libca would never do or cannot show."""

import socket
import struct

import caproto

from tests.support.ca import TIMEOUT_S


def header(command, size=0, dbr=0, count=0, first=0, second=0):
    return struct.pack(">HHHHII", command, size, dbr, count, first, second)


class Wire:
    def __init__(self, port, user="tester", host="testhost", receive_buffer=None):
        self.socket = socket.socket()
        self.socket.settimeout(TIMEOUT_S)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.connect(("127.0.0.1", port))
        self.rights = {}
        self._file = self.socket.makefile("rb")
        self.send(
            caproto.VersionRequest(0, 13),
            caproto.ClientNameRequest(user.encode() + b"\0"),
            caproto.HostNameRequest(host.encode() + b"\0"),
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send(self, *messages):
        self.socket.sendall(b"".join(map(bytes, messages)))

    def receive(self):
        """Return (command, type, count, first, second, payload), or None once it is closed."""
        try:
            head = self._file.read(16)
        except ConnectionResetError:
            return None
        if len(head) < 16:
            return None
        command, size, dbr, count, first, second = struct.unpack(">HHHHII", head)
        if size == 0xFFFF:
            size, count = struct.unpack(">II", self._file.read(8))
        return command, dbr, count, first, second, self._file.read(size)

    def expect(self, kind):
        """Skip to the next message of one of caproto's classes."""
        while (message := self.receive())[0] != kind.ID:
            pass
        return message

    def open(self, pv):
        """Create a channel, note its rights, and return its server id."""
        self.send(caproto.CreateChanRequest(pv, len(self.rights), 13))
        self.rights[pv] = self.expect(caproto.AccessRightsResponse)[4]
        return self.expect(caproto.CreateChanResponse)[4]

    def subscribe(self, sid, number, dbr=6, mask=5):
        self.send(caproto.EventAddRequest(dbr, 0, sid, number, 0, 0, 0, mask))

    def start_put(self, sid, text):
        self.send(header(19, 40, 0, 1, sid, 0), text.encode().ljust(40, b"\0"))

    def put(self, pv, text):
        """Put, whatever the rights say, and return the status."""
        self.start_put(self.open(pv), text)
        return self.expect(caproto.WriteNotifyResponse)[3]

    def synchronise(self):
        """Return all that the server has sent before it answers an echo."""
        self.send(caproto.EchoRequest())
        messages = []
        while (message := self.receive())[0] != caproto.EchoResponse.ID:
            messages.append(message)
        return messages

    def wait_until_closed(self):
        while self.receive():
            pass
