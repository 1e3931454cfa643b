"""pvAccess for tests: our server, a real QSRV2, and p4p as a client. All stay on loopback."""

import contextlib
import queue
import subprocess
import sys

from p4p.client.thread import Context

from ioc.epics.pva.server import PvaServer
from tests.support.ca import TIMEOUT_S, client_environment, free_port
from tests.support.servers import OurServer

QSRV2 = """
import sys
import pvxslibs.path
from epicscorelibs import ioc
ioc.start_ioc(
    sys.argv[1],
    extra_dbd_load=[("pvxsIoc.dbd", pvxslibs.path.dbd_path)],
    extra_dso_load=["pvxslibs.lib.pvxsIoc"],
)
print("ready", flush=True)
sys.stdin.read()
"""


def pva_variables(port):
    """For a server or a client, with one number for both TCP and UDP."""
    return {
        "EPICS_PVA_SERVER_PORT": str(port),
        "EPICS_PVA_BROADCAST_PORT": str(port),
        "EPICS_PVA_AUTO_ADDR_LIST": "NO",
        "EPICS_PVA_ADDR_LIST": "127.0.0.1",
        "EPICS_PVAS_INTF_ADDR_LIST": "127.0.0.1",
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO",
        "EPICS_PVAS_BEACON_ADDR_LIST": "127.0.0.1",
    }


class OurServers(OurServer):
    """Both protocols, from one thread."""

    def __init__(self, definitions, **options):
        super().__init__(definitions, **options)
        self.pva_port = free_port()
        self.pva = PvaServer(self.database, self.server.gate, pva_variables(self.pva_port))

    def __enter__(self):
        super().__enter__()
        self.run(self.pva.start())
        return self

    def __exit__(self, *_):
        self.run(self.pva.stop())
        super().__exit__()


@contextlib.contextmanager
def qsrv2(database_path):
    """Run EPICS base with QSRV2 on a database, and yield its pvAccess port."""
    port = free_port()
    environment = client_environment(free_port()) | pva_variables(port)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", QSRV2, database_path]
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            assert "ready\n" in process.stdout
            yield port
        finally:
            process.kill()


class PvaClient:
    """Values come as p4p gives them. A refused put raises p4p's RemoteError."""

    def __init__(self, port):
        self.context = Context("pva", conf=pva_variables(port), useenv=False, nt=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()

    def get(self, names):
        return self.context.get(names, timeout=TIMEOUT_S)

    def put(self, name, value, request="record[block=true]"):
        """`value` is a dictionary of members, or else the member `value`."""
        members = value if isinstance(value, dict) else {"value": value}
        self.context.put(name, members, request, TIMEOUT_S, get=False)

    def monitor(self, name):
        """Return a function that waits for the next update, or disconnection."""
        updates = queue.SimpleQueue()
        request = "record[queueSize=100]"
        subscription = self.context.monitor(name, updates.put, request, notify_disconnect=True)

        def following(_keep=subscription):
            return updates.get(timeout=TIMEOUT_S)

        following()  # p4p starts by saying that there is no connection yet
        return following
