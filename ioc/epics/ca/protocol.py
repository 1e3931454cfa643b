"""The only contact with caproto, which parses and builds the messages and lays out DBR types.

The messages that flow all day (reads, writes and monitor events) are packed directly instead.
tests/epics/test_protocol.py holds them to caproto's encoding.
"""

import ctypes
import struct
from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, Final

import caproto as ca
from caproto._commands import read_datagram, read_from_bytestream
from caproto._headers import MessageHeader

VERSION: Final = 13
HEADER: Final = struct.Struct(">HHHHII")  # command, payload size, type, count, two parameters
EXTENSION: Final = struct.Struct(">II")  # payload size and count, where they need 32 bits
EXTENDED: Final = 0xFFFF

NORMAL, GETFAIL, PUTFAIL, BADCOUNT, BADMASK, ALLOCMEM, NORDACCESS, NOWTACCESS = (
    int(ca.CAStatus[f"ECA_{name}"].value.code_with_severity)
    for name in (
        "NORMAL", "GETFAIL", "PUTFAIL", "BADCOUNT", "BADMASK", "ALLOCMEM", "NORDACCESS",
        "NOWTACCESS",
    )
)  # fmt: skip


class Command(IntEnum):
    VERSION = ca.VersionRequest.ID
    SUBSCRIBE = ca.EventAddRequest.ID
    UNSUBSCRIBE = ca.EventCancelRequest.ID
    WRITE = ca.WriteRequest.ID
    SEARCH = ca.SearchRequest.ID
    EVENTS_OFF = ca.EventsOffRequest.ID
    EVENTS_ON = ca.EventsOnRequest.ID
    READ_SYNC = ca.ReadSyncRequest.ID
    CLEAR_CHANNEL = ca.ClearChannelRequest.ID
    READ_NOTIFY = ca.ReadNotifyRequest.ID
    CREATE_CHANNEL = ca.CreateChanRequest.ID
    WRITE_NOTIFY = ca.WriteNotifyRequest.ID
    CLIENT_NAME = ca.ClientNameRequest.ID
    HOST_NAME = ca.HostNameRequest.ID
    ECHO = ca.EchoRequest.ID


class ProtocolError(Exception):
    """A client broke the protocol, and its circuit must close."""


def parse_request(message: bytearray) -> Any:
    """Return caproto's object for one whole message."""
    try:
        return read_from_bytestream(message, ca.CLIENT)[1]
    except Exception as error:  # caproto lets ctypes' and its own errors through
        raise ProtocolError(f"malformed message ({type(error).__name__})") from None


def parse_datagram(data: bytes) -> list[Any]:
    """Return the requests in a datagram: none if it is malformed."""
    try:
        return list(read_datagram(data, None, ca.CLIENT))
    except Exception:
        return []


def name_in(request: Any) -> str:
    """Return the name of the PV, user or host that a request carries."""
    return bytes(request.buffers[-1]).partition(b"\0")[0].decode(errors="replace")


def data_header(command: int, size: int, dbr: int, count: int, status: int) -> tuple[bytes, bytes]:
    """Return what goes before and after the client's own id in the header of a value."""
    if size < EXTENDED and count < EXTENDED:
        return HEADER.pack(command, size, dbr, count, status, 0)[:12], b""
    return HEADER.pack(command, EXTENDED, dbr, 0, status, 0)[:12], EXTENSION.pack(size, count)


def version_reply(request: Any = None) -> bytes:
    """Over UDP, the reply repeats the request's sequence number."""
    reply = ca.VersionResponse(VERSION)
    reply.header.data_type = request.header.data_type if request else 0
    reply.header.parameter1 = request.header.parameter1 if request else 0
    return bytes(reply)


def search_reply(port: int, cid: int) -> bytes:
    return bytes(ca.SearchResponse(port, None, cid, VERSION))


def not_found_reply(request: Any) -> bytes:
    wanted = request.reply == ca.DO_REPLY
    return bytes(ca.NotFoundResponse(VERSION, request.cid)) if wanted else b""


def beacon(port: int, number: int, address: str) -> bytes:
    return bytes(ca.Beacon(VERSION, port, number % 2**32, address))


def channel_created(cid: int, sid: int, dbr: int, count: int, read: bool, write: bool) -> bytes:
    rights = ca.AccessRightsResponse(cid, read | write << 1)
    return bytes(rights) + bytes(ca.CreateChanResponse(dbr, count, cid, sid))


def channel_refused(cid: int) -> bytes:
    return bytes(ca.CreateChFailResponse(cid))


def channel_cleared(sid: int, cid: int) -> bytes:
    return bytes(ca.ClearChannelResponse(sid, cid))


def unsubscribed(dbr: int, count: int, sid: int, subscription_id: int) -> bytes:
    return bytes(ca.EventCancelResponse(dbr, sid, subscription_id, count))


def error_reply(request_header: bytes, cid: int, status: int, text: str) -> bytes:
    request = SimpleNamespace(header=MessageHeader.from_buffer_copy(request_header))
    return bytes(ca.ErrorResponse(request, cid, status, text[:400].encode() + b"\0"))


def metadata_size(dbr: int) -> int:
    """Return the bytes that precede the value in one of the types 7 to 34."""
    return ctypes.sizeof(_layout(dbr))


def pack_metadata(dbr: int, members: Mapping[str, Any], states: Sequence[str]) -> bytes:
    """Fill those members of a DBR structure that it has."""
    structure = _layout(dbr)()
    for name, *_ in structure._fields_:
        if name in members:
            setattr(structure, name, members[name])
    if hasattr(structure, "no_str"):
        structure.enum_strings = [state.encode() for state in states[:16]]
    return bytes(structure)


def _layout(dbr: int) -> Any:
    # A string has no display metadata. caproto wrongly gives DBR_CTRL_STRING a time stamp.
    is_string = dbr in (ca.ChannelType.GR_STRING, ca.ChannelType.CTRL_STRING)
    return ca.DBR_TYPES[ca.ChannelType.STS_STRING if is_string else dbr]
