"""Keeps make-believe PVs off the site's network, unless the environment says otherwise."""

import logging
import re
from collections.abc import Mapping

from ioc.config import Config
from ioc.epics import Server

DEFAULT_PORT = 5064
LOOPBACK = {
    "EPICS_CA_ADDR_LIST": "127.0.0.1",
    "EPICS_CA_AUTO_ADDR_LIST": "NO",
    "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
}
_LOCAL_RESOURCE = re.compile(r"(::|//)(127\.\d+\.\d+\.\d+|localhost):")


def loopback_defaults(config: Config, environ: Mapping[str, str]) -> dict[str, str]:
    """The variables to add: none if the user has chosen addresses, or if any instrument is real."""
    chosen = any(environ.get(name) for name in (*LOOPBACK, "EPICS_CA_NAME_SERVERS"))
    has_real_links = any(entry.backend == "visa" for entry in config.links.values())
    resources = (instrument.resource or "" for instrument in config.instruments.values())
    emulated = all(map(_LOCAL_RESOURCE.search, resources))
    return {} if chosen or (has_real_links and not emulated) else dict(LOOPBACK)


def announce(server: Server, what: str, *, hint: bool) -> None:
    where = f"{', '.join(server.interfaces)} port {server.port}"
    logging.getLogger("phaseref").info("Serving on %s: %s", where, what)
    if hint:
        address = "127.0.0.1" if server.port == DEFAULT_PORT else f"127.0.0.1:{server.port}"
        print(
            "Only this machine can connect. In a client's shell:",
            f"  export EPICS_CA_ADDR_LIST={address}",
            "  export EPICS_CA_AUTO_ADDR_LIST=NO",
            sep="\n",
            flush=True,
        )
