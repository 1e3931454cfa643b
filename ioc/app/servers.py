"""An IOC's servers, with the access rules and the addresses that they share."""

import asyncio
import logging
import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ioc.app.assembly import Ioc
from ioc.app.logs import log_put
from ioc.app.network import loopback_defaults
from ioc.epics import AccessRules, Server, ServerError
from ioc.epics.ca import network as ca_network
from ioc.epics.pva import network as pva_network

if TYPE_CHECKING:
    from ioc.epics.pva.server import PvaServer

log = logging.getLogger("phaseref")

DEFAULT_PORT = 5064


class Servers:
    """Raises `AccessError`, or `ServerError` if pvAccess is wanted but not installed."""

    def __init__(
        self, ioc: Ioc, *, acf: Path | None = None, pva: bool | None = None, read_only: bool = False
    ) -> None:
        config, self._ioc = ioc.config, ioc
        pva = config.pva if pva is None else pva
        if pva and not find_spec("p4p"):
            raise ServerError(
                "pvAccess needs the extra pva: in phaseref's folder, run pip install '.[pva]'"
            )
        self.access = None
        if path := acf or config.access_file:
            macros = {"PREFIX": config.prefix, "IOC": config.ioc_name, **config.access_macros}
            self.access = AccessRules.load(
                path, macros, by_address=config.access_by_address, resolve_hosts=pva
            )
        self._defaults = loopback_defaults(config, os.environ)
        self._pva_defaults = loopback_defaults(config, os.environ, "PVA")
        self._environ = os.environ | self._defaults | self._pva_defaults
        self.ca = Server(
            ioc.database,
            environ=self._environ,
            access=self.access,
            read_only=read_only,
            on_put_logged=log_put,
        )
        self.pva: PvaServer | None = None
        if pva:
            from ioc.epics.pva import server

            self.pva = server.PvaServer(ioc.database, self.ca.gate, self._environ)

    def warnings(self) -> list[str]:
        """What `start` would log. Raises `ServerError` for a variable that it would refuse."""
        return [
            *self._ioc.warnings,
            *ca_network.read_network(self._environ).warnings,
            *(self.access.warnings(self._ioc.database.records) if self.access else ()),
            *(pva_network.read_network(self._environ).warnings if self.pva else ()),
        ]

    async def start(self) -> None:
        """Raises `ServerError`."""
        os.environ.update(self._defaults)  # the search for the access rules' inputs follows them
        for warning in self._ioc.warnings:
            log.warning("%s", warning)
        await self.ca.start()
        if self.pva:
            try:
                await self.pva.start()
            except ServerError:
                await self.ca.stop()
                raise

    async def stop(self) -> None:
        await asyncio.gather(*(each.stop() for each in (self.ca, self.pva) if each))

    def announce(self, what: str, *, hint: bool) -> None:
        servers = [each for each in (self.ca, self.pva) if each]
        places = [f"{', '.join(each.interfaces)} port {each.port}" for each in servers]
        log.info("Serving on %s: %s", ", pvAccess on ".join(places), what)
        exports, confined = [], []
        if self._defaults:
            port = "" if self.ca.port == DEFAULT_PORT else f":{self.ca.port}"
            exports += [f"EPICS_CA_ADDR_LIST=127.0.0.1{port}", "EPICS_CA_AUTO_ADDR_LIST=NO"]
            confined.append("Channel Access")
        if self.pva and self._pva_defaults:
            exports += ["EPICS_PVA_ADDR_LIST=127.0.0.1", "EPICS_PVA_AUTO_ADDR_LIST=NO"]
            # Phoebus on the same host takes the UDP searches for itself.
            exports.append(f"EPICS_PVA_NAME_SERVERS=127.0.0.1:{self.pva.port}")
            confined.append("pvAccess")
        if hint and exports:
            which = "" if len(confined) == len(servers) else f" by {confined[0]}"
            title = f"Only this machine can connect{which}. In a client's shell:"
            print(title, *exports, sep="\n  export ", flush=True)
