"""Lets a command find an IOC on this host without a search, and ask what it is running.

Servers on one host share a UDP port, where a search reaches only one of them, and a configuration
file may have changed since its IOC read it. So each IOC listens on a socket in Linux's abstract
namespace, which needs no file and ends with the process. It takes no input, and tells a `Report`.
"""

import asyncio
import hashlib
import json
import logging
import os
import re
import socket
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ioc.package_data import DEMO

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc
    from ioc.epics import Server

log = logging.getLogger("phaseref")

DEFAULT_PORT = "5064"
_NAME = re.compile(r"@(phaseref-ioc/(\d+)/(\w+)/(\w+)/(\w+)/([\d.]+):(\d+))$", re.MULTILINE)


@dataclass(frozen=True)
class Report:
    heartbeat: str | None
    """The PV's name, unless the site has dropped it."""
    loops: dict[str, tuple[str, float | None]]
    """By link: what counts its cycles, and when the next is due on the host's monotonic clock."""
    variables: list[str]
    """Those that the file used."""
    values: str
    mounts: str


@dataclass(frozen=True)
class Neighbour:
    """An IOC on this host's network, as its socket's name describes it."""

    socket_name: str
    launch: str
    identity: str
    address: tuple[str, int]

    def ask(self, timeout_s: float) -> Report | None:
        try:
            with socket.socket(socket.AF_UNIX) as caller:
                caller.settimeout(timeout_s)
                caller.connect(f"\0{self.socket_name}")
                with caller.makefile("rb") as reply:
                    return Report(**json.load(reply))
        except (OSError, ValueError, TypeError):
            return None


class Presence:
    """The IOC's side."""

    def __init__(self, ioc: "Ioc") -> None:
        self._ioc, self._launch = ioc, _launch(ioc.config.path, ioc.chosen)
        self._network = _network()  # before the servers add their defaults
        self._listener: asyncio.Server | None = None
        self._variables: list[str] = []
        with suppress(OSError):
            text = (ioc.config.path or DEMO).read_text("utf-8", "replace")
            self._variables = sorted(set(re.findall(r"\$\{(\w+)", text)))
        self._values = _values(self._variables)
        self._due_s: dict[str, float] = {}
        for name, unit in ioc.units.items():
            unit.link.signals["cycles"].listen(
                partial(self._turn, name, unit.link.settings.period_s)
            )

    async def listen(self, server: "Server") -> None:
        host = "127.0.0.1" if server.interfaces[0] == "0.0.0.0" else server.interfaces[0]
        parts = (_server_port(), self._network, self._launch, _identity(self._ioc))
        name = f"\0phaseref-ioc/{'/'.join(parts)}/{host}:{server.port}"
        try:
            self._listener = await asyncio.start_unix_server(self._tell, name)
        except OSError as error:
            log.warning("phaseref health will have to search for this IOC: %s", error)

    def close(self) -> None:
        if self._listener:
            self._listener.close()

    def _turn(self, link: str, period_s: float) -> None:
        self._due_s[link] = time.monotonic() + period_s

    def _tell(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        loops = {}
        for name, unit in self._ioc.units.items():
            counter = unit.section.definitions.get("cycles")
            loops[name] = (counter.name if counter else name, self._due_s.get(name))
        beat = self._ioc.own.definitions.get("heartbeat")
        heartbeat = beat.name if beat else None
        report = Report(heartbeat, loops, self._variables, self._values, _namespace("mnt"))
        writer.write(json.dumps(asdict(report)).encode())
        writer.close()


def started_with(config: Path | None, links: Collection[str], timeout_s: float) -> Neighbour | None:
    """The IOC that was started here with these arguments and variables, whatever the file says now.

    One that does not answer is returned last of all, as nothing tells that it is another's.
    """
    launch = _launch(config, links)
    candidates = [each for each in _neighbours() if each.launch == launch]
    fitting, silent = [], []
    for each in candidates:
        report = each.ask(timeout_s / (len(candidates) + 2))
        if report is None:
            silent.append(each)
        elif report.values == _values(report.variables):
            if report.mounts == _namespace("mnt"):  # containers may share all else
                return each
            fitting.append(each)
    return next(iter(fitting + silent), None)


def serving(ioc: "Ioc") -> Neighbour | None:
    """An IOC on this host that has the names of this one."""
    identity = _identity(ioc)
    return next((each for each in _neighbours() if each.identity == identity), None)


def name_servers(iocs: Iterable["Ioc"]) -> list[str]:
    """The addresses of those on this host, if it has several and a search might miss them."""
    found = filter(None, map(serving, iocs)) if len(_neighbours()) > 1 else ()
    return ["{}:{}".format(*each.address) for each in found]


def _neighbours() -> list[Neighbour]:
    """Those that our EPICS variables lead to, or that were started with the same ones."""
    entries = os.environ.get("EPICS_CA_ADDR_LIST", "").split() or ["localhost"]
    local = (each for each in entries if each.startswith(("127.", "localhost")))
    ports = [each.partition(":")[2] or _server_port() for each in local]
    try:
        table = Path("/proc/net/unix").read_text("utf-8", "replace")
    except OSError:
        return []
    return [
        Neighbour(name, launch, identity, (host, int(tcp)))
        for name, port, network, launch, identity, host, tcp in sorted(set(_NAME.findall(table)))
        if port in ports or network == _network()
    ]


def _network() -> str:
    return _digest([_server_port(), os.environ.get("EPICS_CA_ADDR_LIST", "")])


def _server_port() -> str:
    names = ("EPICS_CAS_SERVER_PORT", "EPICS_CA_SERVER_PORT")
    return next(filter(None, (os.environ.get(name, "").strip() for name in names)), DEFAULT_PORT)


def _launch(config: Path | None, links: Collection[str]) -> str:
    """Links are not followed: a ConfigMap's file leads somewhere else after each change."""
    path = os.path.abspath(config or DEMO)  # noqa: PTH100
    return _digest([_namespace("pid"), path, *sorted(set(links))])


def _identity(ioc: "Ioc") -> str:
    return _digest([ioc.own.prefix, *sorted(ioc.units)])


def _values(variables: Iterable[str]) -> str:
    return _digest(os.environ.get(name, "") for name in variables)


def _namespace(kind: str) -> str:
    try:
        return str(Path("/proc/self/ns", kind).readlink())
    except OSError:
        return ""


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256(json.dumps(list(texts)).encode()).hexdigest()[:16]
