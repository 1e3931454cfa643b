"""The child process behind tests.support.ca.Client: libca through ctypes, and nothing of ours.

It reads pickled (id, method, arguments) from stdin and writes (id, result) to stdout. Results
that libca delivers through a callback are written from libca's threads.
"""

import ctypes as c
import importlib.util
import os
import pickle
import sys
import threading
from pathlib import Path


class Event(c.Structure):
    _fields_ = (
        ("user", c.c_void_p),
        ("channel", c.c_void_p),
        ("dbr", c.c_long),
        ("count", c.c_long),
        ("data", c.c_void_p),
        ("status", c.c_int),
    )


class Problem(c.Structure):
    _fields_ = (
        ("user", c.c_void_p),
        ("channel", c.c_void_p),
        ("dbr", c.c_long),
        ("count", c.c_long),
        ("address", c.c_void_p),
        ("status", c.c_long),
        ("operation", c.c_long),
        ("context", c.c_char_p),
    )


def load_libca():
    folder = Path(importlib.util.find_spec("epicscorelibs").origin).parent / "lib"
    return c.CDLL(str(folder / "libca.so"))


class Worker:
    def __init__(self):
        self.ca = load_libca()
        self.lock = threading.Lock()
        self.channels = {}
        self.subscriptions = {}
        self.offsets = (c.c_ushort * 39).in_dll(self.ca, "dbr_value_offset")
        self.sizes = (c.c_ushort * 39).in_dll(self.ca, "dbr_value_size")
        self.on_event = c.CFUNCTYPE(None, Event)(self._event)
        self.on_problem = c.CFUNCTYPE(None, Problem)(self._problem)
        self.on_connection = c.CFUNCTYPE(None, c.c_void_p, c.c_long)(lambda *_: None)
        self.ca.ca_context_create(1)
        self.ca.ca_add_exception_event(self.on_problem, None)

    def reply(self, number, result):
        with self.lock:
            # Under PYTHONUNBUFFERED, sys.stdout would drop the rest of a write that SIGSTOP cuts.
            unsent = pickle.dumps((number, result))
            while unsent:
                unsent = unsent[os.write(sys.stdout.fileno(), unsent) :]

    def _event(self, event):
        metadata = value = b""
        if event.data:
            offset = self.offsets[event.dbr]
            metadata = c.string_at(event.data, offset)
            value = c.string_at(event.data + offset, self.sizes[event.dbr] * event.count)
        self.reply(event.user, (event.status, metadata, value))

    def _problem(self, problem):
        self.reply(0, (problem.status, (problem.context or b"").decode(errors="replace")))

    def info(self, number, pv, afresh):
        """Reply with the type, count and rights, or with None while there is no connection."""
        ca = self.ca
        if afresh and pv in self.channels and ca.ca_state(self.channels[pv]) != 2:
            ca.ca_clear_channel(self.channels.pop(pv))
        if pv not in self.channels:
            self.channels[pv] = c.c_void_p()
            ca.ca_create_channel(
                pv.encode(), self.on_connection, None, 0, c.byref(self.channels[pv])
            )
        channel = self.channels[pv]
        queries = (ca.ca_field_type, ca.ca_element_count, ca.ca_read_access, ca.ca_write_access)
        connected = ca.ca_state(channel) == 2
        answers = [query(channel) for query in queries]
        self.reply(number, answers if connected and answers[1] else None)

    def get(self, number, pv, dbr, count):
        request = (c.c_long(dbr), c.c_ulong(count), self.channels[pv])
        self._check(number, self.ca.ca_array_get_callback(*request, *self._callback(number)))

    def put(self, number, pv, dbr, count, data, wait):
        request = (c.c_long(dbr), c.c_ulong(count), self.channels[pv], data)
        if wait:
            self._check(number, self.ca.ca_array_put_callback(*request, *self._callback(number)))
        else:
            self.reply(number, (self.ca.ca_array_put(*request), b"", b""))

    def subscribe(self, number, pv, dbr, count, mask):
        request = (c.c_long(dbr), c.c_ulong(count), self.channels[pv], c.c_long(mask))
        handle = self.subscriptions[number] = c.c_void_p()
        status = self.ca.ca_create_subscription(*request, *self._callback(number), c.byref(handle))
        self._check(number, status)

    def unsubscribe(self, number, subscription):
        self.reply(number, self.ca.ca_clear_subscription(self.subscriptions.pop(subscription)))

    def _callback(self, number):
        return self.on_event, c.c_void_p(number)

    def _check(self, number, status):
        if status != 1:
            self.reply(number, (status, b"", b""))


def main():
    worker = Worker()
    while True:
        try:
            number, method, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)  # libca's threads must not call back into a dying interpreter
        getattr(worker, method)(number, *arguments)
        worker.ca.ca_flush_io()


if __name__ == "__main__":
    main()
