"""Where to listen and where to send beacons, from the standard EPICS environment variables."""

import socket
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface

import ifaddr

from ioc.epics.fields.values import parse_finite

ANY = "0.0.0.0"
Address = tuple[str, int]


class ServerError(Exception):
    """The server cannot start. The message says why, in plain words."""


@dataclass(frozen=True, slots=True)
class Network:
    port: int
    interfaces: tuple[str, ...]
    ignored: frozenset[str]
    beacon_addresses: tuple[Address, ...]
    beacon_period_s: float


def read_network(environ: Mapping[str, str]) -> Network:
    """Each EPICS_CAS_ variable falls back on its EPICS_CA_ twin, as the CA manual says."""
    settings = {name: text.strip() for name, text in environ.items() if text.strip()}
    port = _port(*_first(settings, "EPICS_CAS_SERVER_PORT", "EPICS_CA_SERVER_PORT", "5064"))
    listed = _addresses(settings, "EPICS_CAS_INTF_ADDR_LIST", port)
    interfaces = tuple(dict.fromkeys(host for host, _ in listed)) or (ANY,)
    if any(IPv4Address(host).is_multicast for host in interfaces):
        raise ServerError("EPICS_CAS_INTF_ADDR_LIST: multicast addresses are not supported")
    if ANY in interfaces and len(interfaces) > 1:
        raise ServerError(f"EPICS_CAS_INTF_ADDR_LIST: {ANY} cannot be listed with other addresses")
    ignored = frozenset(host for host, _ in _addresses(settings, "EPICS_CAS_IGNORE_ADDR_LIST", 0))
    period = _first(settings, "EPICS_CAS_BEACON_PERIOD", "EPICS_CA_BEACON_PERIOD", "15")
    return Network(port, interfaces, ignored, _beacons(settings, interfaces), _period_s(*period))


def broadcast_addresses(interface: str) -> list[str]:
    """Return the broadcast address of one interface, or of each for 0.0.0.0."""
    local = [
        IPv4Interface((address.ip, address.network_prefix))
        for adapter in ifaddr.get_adapters()
        for address in adapter.ips
        if address.is_IPv4 and interface in (ANY, address.ip)
    ]
    networks = [each.network for each in local if not each.is_loopback]
    return [str(each.broadcast_address) for each in networks if each.prefixlen < 31]


def _beacons(settings: Mapping[str, str], interfaces: tuple[str, ...]) -> tuple[Address, ...]:
    port = _port(*_first(settings, "EPICS_CAS_BEACON_PORT", "EPICS_CA_REPEATER_PORT", "5065"))
    addresses = _addresses(settings, "EPICS_CAS_BEACON_ADDR_LIST", port)
    if not addresses and "EPICS_CAS_INTF_ADDR_LIST" not in settings:
        # A port in this list is a server's, not a repeater's.
        addresses = [(host, port) for host, _ in _addresses(settings, "EPICS_CA_ADDR_LIST", port)]
    name, automatic = _first(
        settings, "EPICS_CAS_AUTO_BEACON_ADDR_LIST", "EPICS_CA_AUTO_ADDR_LIST", "YES"
    )
    if automatic.upper() not in ("YES", "NO"):
        raise ServerError(f"{name}: {automatic!r} is neither YES nor NO")
    if automatic.upper() == "YES":
        for interface in interfaces:
            addresses += [(host, port) for host in broadcast_addresses(interface) or ["127.0.0.1"]]
    return tuple(dict.fromkeys(addresses))


def _first(settings: Mapping[str, str], name: str, fallback: str, default: str) -> tuple[str, str]:
    chosen = name if name in settings else fallback
    return chosen, settings.get(chosen, default)


def _port(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and 0 < int(text) < 65536):
        raise ServerError(f"{name}: {text!r} is not a port number from 1 to 65535")
    return int(text)


def _period_s(name: str, text: str) -> float:
    try:
        period_s = parse_finite(text)
    except ValueError as error:
        raise ServerError(f"{name}: {error}") from None
    if period_s < 0.1:
        raise ServerError(f"{name}: {text} s is shorter than 0.1 s")
    return period_s


def _addresses(settings: Mapping[str, str], name: str, default_port: int) -> list[Address]:
    addresses = []
    for entry in settings.get(name, "").split():
        host, colon, port = entry.partition(":")
        try:
            resolved = socket.gethostbyname(host)
        except (OSError, UnicodeError):
            raise ServerError(
                f"{name}: {host!r} is not an IPv4 address or a known host; "
                "separate entries with spaces"
            ) from None
        addresses.append((resolved, _port(name, port) if colon else default_port))
    return addresses
