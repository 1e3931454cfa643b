"""Servers for the tests of the EPICS layer: ours in a thread, and stock EPICS base in a process."""

import asyncio
import contextlib
import os
import subprocess
import sys
import threading
import unittest.mock
import uuid

import caproto

from ioc.epics import Database, Server, load_template
from tests.support.ca import Client, client_environment, environment, free_port

# Not `python -m epicscorelibs.ioc`, which would start a PVAccess server too.
BASE_IOC = """
import sys
from epicscorelibs import ioc
if sys.argv[2:]:
    ioc.dbCore.asSetFilename(sys.argv[2].encode())
ioc.start_ioc(sys.argv[1])
print("ready", flush=True)
sys.stdin.read()
"""


def load(folder, text, **macros):
    path = folder / "test.db"
    path.write_text(text, encoding="utf-8")
    return load_template(path, macros)


class OurServer:
    """Serves from a thread of its own. Touch the records only through `call`."""

    def __init__(self, definitions, port=None, variables=(), **options):
        self.port = port or free_port()
        self.database = Database(definitions)
        environ = environment(self.port) | dict(variables)
        self.server = Server(self.database, environ=environ, **options)
        self.loop = asyncio.new_event_loop()
        self.faults = []
        self.loop.set_exception_handler(lambda _, context: self.faults.append(context))
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.run(self.server.start())
        return self

    def __exit__(self, *_):
        self.run(self.server.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()
        assert self.faults == []

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(120)

    def call(self, function, *arguments):
        async def calling():
            return function(*arguments)

        return self.run(calling())

    def set(self, name, *arguments):
        self.call(self.database[name].set, *arguments)

    def client(self, **variables):
        return Client(self.port, **variables)


@contextlib.contextmanager
def base_ioc(database_path, *access_path):
    """Run stock EPICS base on a database, and yield its port. Fails if base does not load it."""
    port = free_port()
    command = [sys.executable, "-c", BASE_IOC, database_path, *access_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=client_environment(port), text=True, **pipes) as process:
        try:
            output = ""
            while (line := process.stdout.readline()) != "ready\n":
                output += line
                assert line, output
            assert "error" not in output.lower(), output
            yield port
        finally:
            process.kill()


class MotorRecord:
    """The fields of a motor record, whose puts complete before the move does.

    Its high limit switch is at 40, and its low soft limit at -40.
    """

    def __init__(self):
        record, self.name = self, f"{uuid.uuid4().hex[:8]}:m1"
        self.targets, self.shortfall, self._moves = [], 0.0, []

        class Target(caproto.ChannelDouble):
            async def verify_value(self, target):
                await record.start(target)
                return target

        start = dict(DMOV=1, SPMG=3, MSTA=0, HLS=0, LLS=0, SET=0, LLM=-40, HLM=50)  # noqa: C408
        self.fields = {name: caproto.ChannelInteger(value=value) for name, value in start.items()}
        self.fields |= {"VAL": Target(value=0.0), "RBV": caproto.ChannelDouble(value=0.0)}

    async def start(self, target):
        self.targets.append(target)
        await self.fields["DMOV"].write(0)
        self._moves.append(asyncio.create_task(self._travel(min(target, 40) - self.shortfall)))

    async def _travel(self, end):
        for place in (end + 1, end, end - 1, end):  # past the target, and back
            await asyncio.sleep(0.02)
            await self.fields["RBV"].write(float(place))
        await self.fields["HLS"].write(int(end >= 40))
        await self.fields["DMOV"].write(1)


@contextlib.asynccontextmanager
async def motor_ioc():
    """Yields a `MotorRecord`, and the port on which caproto's own server has it."""
    from caproto.asyncio.server import Context

    record, port = MotorRecord(), free_port()
    pvs = {f"{record.name}.{name}": field for name, field in record.fields.items()}
    with unittest.mock.patch.dict(os.environ, environment(port)):
        context = Context(pvs | {record.name: record.fields["VAL"]}, ["127.0.0.1"])
        task = asyncio.create_task(context.run())
        try:
            yield record, port
        finally:
            task.cancel()
            await asyncio.wait([task])
