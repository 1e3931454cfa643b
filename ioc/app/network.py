"""Keeps make-believe PVs off the site's network, unless the environment says otherwise."""

import re
from collections.abc import Mapping
from typing import Literal

from ioc.config import Config

LOOPBACK = {
    "EPICS_CA_ADDR_LIST": "127.0.0.1",
    "EPICS_CA_AUTO_ADDR_LIST": "NO",
    "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
}
_LOCAL_RESOURCE = re.compile(r"(::|//)(127\.\d+\.\d+\.\d+|localhost):")


def loopback_defaults(
    config: Config, environ: Mapping[str, str], protocol: Literal["CA", "PVA"] = "CA"
) -> dict[str, str]:
    """The variables to add: none if the user has chosen addresses, or if any instrument is real."""
    defaults = {name.replace("_CA", f"_{protocol}"): text for name, text in LOOPBACK.items()}
    chosen = any(environ.get(name) for name in (*defaults, f"EPICS_{protocol}_NAME_SERVERS"))
    has_real_links = any(entry.backend == "visa" for entry in config.links.values())
    resources = (instrument.resource or "" for instrument in config.instruments.values())
    emulated = all(map(_LOCAL_RESOURCE.search, resources))
    return {} if chosen or (has_real_links and not emulated) else defaults
