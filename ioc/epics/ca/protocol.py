"""The only contact with caproto, which builds the rarer messages and lays out DBR types.

Requests are read directly, since base takes many that caproto's checks refuse. The messages that
flow all day are packed directly too: tests/epics/test_protocol.py holds them to caproto's encoding.
"""

import ctypes
import struct
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, Final

import caproto as ca

VERSION: Final = 13
HEADER: Final = struct.Struct(">HHHHII")  # command, payload size, type, count, two parameters
EXTENSION: Final = struct.Struct(">II")  # payload size and count, where they need 32 bits
EXTENDED: Final = 0xFFFF

NORMAL, GETFAIL, PUTFAIL, TOLARGE, BADMASK, ALLOCMEM, NORDACCESS, NOWTACCESS = (
    int(ca.CAStatus[f"ECA_{name}"].value.code_with_severity)
    for name in (
        "NORMAL", "GETFAIL", "PUTFAIL", "TOLARGE", "BADMASK", "ALLOCMEM", "NORDACCESS",
        "NOWTACCESS",
    )
)  # fmt: skip


class Command(IntEnum):
    VERSION = ca.VersionRequest.ID
    SUBSCRIBE = ca.EventAddRequest.ID
    UNSUBSCRIBE = ca.EventCancelRequest.ID
    READ = ca.ReadRequest.ID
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
    """A client sent what base too would disconnect it for."""


def split_datagram(data: bytes) -> Iterator[tuple[tuple[int, ...], bytes]]:
    """Yield the header and payload of each request, up to any that is cut short."""
    start = 0
    while start + HEADER.size <= len(data):
        header = HEADER.unpack_from(data, start)
        payload_start, start = start + HEADER.size, start + HEADER.size + header[1]
        if start <= len(data):
            yield header, data[payload_start:start]


def name_in(payload: bytes | bytearray) -> str:
    """Return the name of the PV, user or host that a request carries."""
    return payload.partition(b"\0")[0].decode(errors="replace")


def data_header(command: int, size: int, dbr: int, count: int, status: int) -> tuple[bytes, bytes]:
    """Return what goes before and after the client's own id in the header of a value."""
    if size < EXTENDED and count < EXTENDED:
        return HEADER.pack(command, size, dbr, count, status, 0)[:12], b""
    return HEADER.pack(command, EXTENDED, dbr, 0, status, 0)[:12], EXTENSION.pack(size, count)


def version_reply(is_numbered: int = 0, number: int = 0) -> bytes:
    """Over UDP, the reply repeats the request's sequence number."""
    return HEADER.pack(Command.VERSION, 0, is_numbered, VERSION, number, 0)


def search_reply(port: int, cid: int) -> bytes:
    return bytes(ca.SearchResponse(port, None, cid, VERSION))


def not_found_reply(flag: int, cid: int) -> bytes:
    return bytes(ca.NotFoundResponse(VERSION, cid)) if flag == ca.DO_REPLY else b""


def beacon(port: int, number: int, address: str) -> bytes:
    return bytes(ca.Beacon(VERSION, port, number % 2**32, address))


def rights_reply(cid: int, read: bool, write: bool) -> bytes:
    return bytes(ca.AccessRightsResponse(cid, read | write << 1))


def channel_created(cid: int, sid: int, dbr: int, count: int) -> bytes:
    return bytes(ca.CreateChanResponse(dbr, count, cid, sid))


def channel_refused(cid: int) -> bytes:
    return bytes(ca.CreateChFailResponse(cid))


def channel_cleared(sid: int, cid: int) -> bytes:
    return bytes(ca.ClearChannelResponse(sid, cid))


def empty_reply(command: int, dbr: int, count: int, first: int, second: int) -> bytes:
    if count < EXTENDED:
        return HEADER.pack(command, 0, dbr, count, first, second)
    return HEADER.pack(command, EXTENDED, dbr, 0, first, second) + EXTENSION.pack(0, count)


def error_reply(request_header: bytes, cid: int, status: int, text: str) -> bytes:
    payload = request_header + text[:400].encode(errors="replace")
    payload += bytes(8 - len(payload) % 8)
    return HEADER.pack(ca.ErrorResponse.ID, len(payload), 0, 0, cid, status) + payload


@cache
def metadata_size(dbr: int) -> int:
    """Return the bytes that precede the value in one of the types 0 to 34."""
    return ctypes.sizeof(_layout(dbr)) if dbr >= 7 else 0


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
