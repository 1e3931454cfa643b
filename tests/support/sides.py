"""One database on two servers, ours and stock EPICS base, each with a libca client."""

import contextlib
import struct

from ioc.epics import render_database
from tests.support import ca
from tests.support.servers import OurServer, base_ioc

# The members of DBR_GR_x, after status and severity. DBR_CTRL_x has two more limits.
GRAPHIC = {ca.SHORT: "8s{}h", ca.FLOAT: "h2x8s{}f", ca.CHAR: "8s{}B", ca.LONG: "8s{}i"}
GRAPHIC[ca.DOUBLE] = "h2x8s{}d"


class Side:
    """One of the two servers, with a client."""

    def __init__(self, port, client, server=None):
        self.port, self.client, self._server = port, client, server

    def drive(self, pv, value):
        """Give an input a new value: ours from within the IOC, base's by a put."""
        if self._server:
            self._server.set(pv.partition(".")[0], value)
        else:
            self.client.put(pv, value)

    def settle(self):
        """Base sends events and put-callbacks from one queue, so a new first event comes last."""
        self.client.cancel(self.client.monitor("bo"))

    def everything(self, pv, dbr, count=0):
        try:
            return decoded(dbr, *self.client.get_raw(pv, dbr, count))
        except ca.CaError as error:
            return error.status

    def outcome(self, pv, value, **options):
        try:
            self.client.put(pv, value, **options)
        except ca.PutFailed as error:
            return error.status, self.client.read(pv)[:3]
        return ca.NORMAL, self.client.read(pv)[:3]


def decoded(dbr, metadata, data):
    """Return all that a reply holds but its stamp and its padding, with NaN made comparable."""
    family, plain = divmod(dbr, 7)
    members = list(struct.unpack_from("HH", metadata)) if family else []
    if family >= 3 and plain == ca.ENUM:
        count, *names = struct.unpack_from("h" + "26s" * 16, metadata, 4)
        members += names[:count]
    elif family >= 3 and plain != ca.STRING:
        members += struct.unpack_from("=" + GRAPHIC[plain].format(2 * family), metadata, 4)
    members += ca.unpack(plain, data)
    return [repr(each.partition(b"\0")[0] if isinstance(each, bytes) else each) for each in members]


def seen(monitor):
    return [repr(event[:3]) for event in monitor.events]


class Sides(tuple):
    """Ours, then base."""

    def same(self, scenario):
        """Run a scenario against both servers, require equal results, and return ours."""
        ours, base = map(scenario, self)
        assert ours == base
        return ours


@contextlib.contextmanager
def both_sides(definitions, folder, writable=()):
    """The definitions need a record "bo". Inputs are read-only in ours, but for `writable`."""
    path = folder / "rendered.db"
    path.write_text(render_database(definitions), encoding="utf-8")
    with (
        base_ioc(path) as port,
        ca.Client(port) as base_client,
        OurServer(definitions) as server,
        server.client() as our_client,
    ):
        for name in writable:
            server.database[name].writable = True
        yield Sides((Side(server.port, our_client, server), Side(port, base_client)))
