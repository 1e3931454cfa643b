"""Starts the servers and clients of benchmarks/server.py on loopback, and reads their cost."""

import contextlib
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

from benchmarks.server_peers import database_text
from tests.support.ca import client_environment, free_port
from tests.support.pva import pva_variables

HERE = Path(__file__).parent
Process = subprocess.Popen[str]


class RigError(Exception):
    """A server or client did not run."""


def cpu_s(pid: int) -> float:
    """All threads, user and system, to the nanosecond: Linux's clock_getcpuclockid."""
    return time.clock_gettime(~pid << 3 | 2)


@dataclass
class Running:
    process: Process
    port: int
    start_up_s: float

    def cpu_s(self) -> float:
        return cpu_s(self.process.pid)

    def memory_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


class Rig:
    def __init__(self, folder: Path, pva: bool = False) -> None:
        self._folder = folder
        self._client = folder / "client"
        self._pva_ports: dict[int, int] = defaultdict(free_port)
        libraries = Path(str(distribution("epicscorelibs").locate_file("epicscorelibs")))
        includes = [f"-I{libraries}/include/{each}" for each in ("", "os/Linux", "compiler/gcc")]
        linking = [f"-L{libraries}/lib", f"-Wl,-rpath,{libraries}/lib", "-lca", "-lCom", "-pthread"]
        compiler = ["cc", str(HERE / "server_client.c")]
        if pva:
            from epicscorelibs.config import get_config_var

            pvxs = libraries.with_name("pvxslibs")
            abi = [flag for flag in get_config_var("CPPFLAGS") if "CXX11_ABI" in flag[0]]
            compiler = ["c++", str(HERE / "server_client.cpp"), f"-I{pvxs}/include"]
            compiler += [f"-D{name}={value}" for name, value in abi]
            linking += [f"-L{pvxs}/lib", f"-Wl,-rpath,{pvxs}/lib", "-lpvxs"]
        try:
            subprocess.run([*compiler, "-O2", *includes, "-o", self._client, *linking], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise RigError(f"cannot build the client, which needs a compiler: {error}") from None

    @contextlib.contextmanager
    def server(self, name: str, count: int, ticking: bool) -> Iterator[Running]:
        database, port = self._folder / f"{name}.db", free_port()
        database.write_text(database_text(name, count, ticking))
        arguments = [name, str(count), "tick" if ticking else "idle", str(database)]
        start_s = time.perf_counter()
        with self._start(
            [sys.executable, str(HERE / "server_peers.py"), *arguments], port
        ) as server:
            while self.read(server) != "ready":
                pass
            yield Running(server, port, time.perf_counter() - start_s)

    def client(
        self, server: Running, *arguments: object
    ) -> contextlib.AbstractContextManager[Process]:
        return self._start([str(self._client), *map(str, arguments)], server.port)

    def read(self, process: Process) -> str:
        assert process.stdout
        if not (line := process.stdout.readline()):
            errors = (self._folder / "errors").read_text(errors="replace")[-1500:]
            raise RigError(f"{process.args!r} ended early:\n{errors}")
        return line.strip()

    def progress(self, subscriber: Process) -> tuple[int, float]:
        """Return a subscriber's count of events, and the lowest of its latest values."""
        print(file=subscriber.stdin, flush=True)
        events, lowest = self.read(subscriber).split()
        return int(events), float(lowest)

    @contextlib.contextmanager
    def _start(self, command: list[str], port: int) -> Iterator[Process]:
        # Plain caproto takes its beacon port from this variable alone.
        variables = client_environment(port) | {"EPICS_CAS_BEACON_PORT": str(port + 1)}
        variables |= pva_variables(self._pva_ports[port])
        pipe = subprocess.PIPE
        with (
            (self._folder / "errors").open("a") as errors,
            subprocess.Popen(
                command, env=variables, stdin=pipe, stdout=pipe, stderr=errors, text=True
            ) as process,
        ):
            try:
                yield process
            finally:
                process.kill()
