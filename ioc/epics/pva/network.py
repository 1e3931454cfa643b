"""Where to serve pvAccess, from the standard EPICS environment variables."""

from collections.abc import Mapping
from dataclasses import dataclass

from ioc.epics.network import Variables


@dataclass(frozen=True, slots=True)
class Network:
    interfaces: tuple[str, ...]
    settings: dict[str, str]  # for pvxs
    warnings: tuple[str, ...]


def read_network(environ: Mapping[str, str]) -> Network:
    """Raises ServerError, where pvxs would pass over a mistake and serve somewhere else."""
    variables = Variables(environ)
    tcp_port = variables.port("EPICS_PVAS_SERVER_PORT", "EPICS_PVA_SERVER_PORT", 5075)
    udp_port = variables.port("EPICS_PVAS_BROADCAST_PORT", "EPICS_PVA_BROADCAST_PORT", 5076)
    interfaces = variables.interfaces("EPICS_PVAS_INTF_ADDR_LIST")
    beacon_list, _ = variables.first("EPICS_PVAS_BEACON_ADDR_LIST", "EPICS_PVA_ADDR_LIST", "")
    automatic = variables.is_yes("EPICS_PVAS_AUTO_BEACON_ADDR_LIST", "EPICS_PVA_AUTO_ADDR_LIST")

    def listed(name: str, port: int) -> str:
        return " ".join(f"{host}:{port}" for host, port in variables.addresses(name, port))

    settings = {
        "EPICS_PVAS_SERVER_PORT": str(tcp_port),
        "EPICS_PVAS_BROADCAST_PORT": str(udp_port),
        "EPICS_PVAS_INTF_ADDR_LIST": " ".join(interfaces),
        "EPICS_PVAS_IGNORE_ADDR_LIST": listed("EPICS_PVAS_IGNORE_ADDR_LIST", 0),
        "EPICS_PVAS_BEACON_ADDR_LIST": listed(beacon_list, udp_port),
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "YES" if automatic else "NO",
    }
    if timeout := variables.texts.get("EPICS_PVA_CONN_TMO"):
        settings["EPICS_PVA_CONN_TMO"] = timeout
    return Network(interfaces, settings, (*variables.warnings,))
