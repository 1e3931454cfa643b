"""Where to listen and where to send beacons, from the standard EPICS environment variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface

import ifaddr

from ioc.epics.fields.values import parse_finite
from ioc.epics.network import ANY, Address, ServerError, Variables


@dataclass(frozen=True, slots=True)
class Network:
    port: int
    interfaces: tuple[str, ...]
    ignored: frozenset[str]
    beacon_addresses: tuple[Address, ...]
    beacon_period_s: float
    warnings: tuple[str, ...]


def read_network(environ: Mapping[str, str]) -> Network:
    """Each EPICS_CAS_ variable falls back on its EPICS_CA_ twin, as the CA manual says."""
    variables = Variables(environ)
    port = variables.port("EPICS_CAS_SERVER_PORT", "EPICS_CA_SERVER_PORT", 5064)
    interfaces = variables.interfaces("EPICS_CAS_INTF_ADDR_LIST")
    if any(IPv4Address(host).is_multicast for host in interfaces):
        raise ServerError("EPICS_CAS_INTF_ADDR_LIST: multicast addresses are not supported")
    ignored = frozenset(host for host, _ in variables.addresses("EPICS_CAS_IGNORE_ADDR_LIST", 0))
    period = variables.first("EPICS_CAS_BEACON_PERIOD", "EPICS_CA_BEACON_PERIOD", "15")
    beacons = _beacons(variables, interfaces)
    return Network(port, interfaces, ignored, beacons, _period_s(*period), (*variables.warnings,))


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


def _beacons(variables: Variables, interfaces: tuple[str, ...]) -> tuple[Address, ...]:
    port = variables.port("EPICS_CAS_BEACON_PORT", "EPICS_CA_REPEATER_PORT", 5065)
    addresses = variables.addresses("EPICS_CAS_BEACON_ADDR_LIST", port)
    if not addresses and "EPICS_CAS_INTF_ADDR_LIST" not in variables.texts:
        # A port in this list is a server's, not a repeater's.
        addresses = [(host, port) for host, _ in variables.addresses("EPICS_CA_ADDR_LIST", port)]
    if variables.is_yes("EPICS_CAS_AUTO_BEACON_ADDR_LIST", "EPICS_CA_AUTO_ADDR_LIST"):
        for interface in interfaces:
            addresses += [(host, port) for host in broadcast_addresses(interface) or ["127.0.0.1"]]
    return tuple(dict.fromkeys(addresses))


def _period_s(name: str, text: str) -> float:
    try:
        period_s = parse_finite(text)
    except ValueError as error:
        raise ServerError(f"{name}: {error}") from None
    if period_s < 0.1:
        raise ServerError(f"{name}: {text} s is shorter than 0.1 s")
    return period_s
