"""Helpers for the emulators' tests."""

import asyncio
import contextlib
import functools


def in_event_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 60))

    return run


async def say(emulator, *lines):
    """The answer to the last line, without its terminator."""
    return [await emulator.exchange(line) for line in lines][-1].strip()


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, line):
        self.writer.write(f"{line}\n".encode())

    async def ask(self, line):
        self.send(line)
        return await self.reader.readline()


@contextlib.asynccontextmanager
async def connected(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        yield Client(reader, writer)
    finally:
        writer.close()
