"""Which resource strings name the same instrument."""

import contextlib
import re
import socket
from pathlib import Path

from drivers.roles import DeviceError, Failure

FRONT_DOORS = ("5025", "7655", "inst0", "hislip0")  # of a LAN instrument itself; 7655 is a GS200's
_ON_LAN = re.compile(
    r"tcpip\d*::(?P<host>.+?)(,(?P<port>\d+))?::(?P<door>[^:]+)::(socket|instr)"
    r"|asrl(socket|rfc2217)://(?P<server>[^?]+):(?P<line>\d+).*"
)


def canonical(resource: str) -> str:
    """One spelling for the resources that plainly name one instrument. It looks up no name."""
    from pyvisa import rname

    with contextlib.suppress(ValueError):
        resource = rname.to_canonical_name(resource)
    if re.match("ASRL[/.]", resource, re.I):
        return f"serial {Path(resource[4:].removesuffix('::INSTR')).resolve()}"
    resource = resource.lower()
    if lan := _ON_LAN.fullmatch(resource):
        host = (lan["host"] or lan["server"]).replace("localhost", "127.0.0.1")
        door = ",".join(map(_plain, filter(None, [lan["door"] or lan["line"], lan["port"]])))
        return f"lan {host}" if door in FRONT_DOORS else f"lan {host} {door}"
    return "::".join(map(_plain, re.sub(r"^usb\d+", "usb", resource).split("::")))


def resolved(address: str) -> set[str]:
    """A canonical address with each of its host's numbers in place of the name. It may block."""
    bus, _, rest = address.partition(" ")
    if bus != "lan":
        return {address}
    host, *door = rest.split(" ")
    try:
        found = socket.getaddrinfo(host, None, socket.AF_INET, socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise DeviceError(Failure.DISCONNECTED, f"cannot look up {host}: {error}") from error
    numbers = {str(entry[4][0]) for entry in found}
    return {" ".join([bus, "127.0.0.1" if each == "0.0.0.0" else each, *door]) for each in numbers}


def _plain(field: str) -> str:
    if re.fullmatch("0x[0-9a-f]+|[0-9]+", field):
        return str(int(field, 16 if "x" in field else 10))
    return field
