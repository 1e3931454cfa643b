"""GPIB instruments behind a Prologix adapter, which they share over its one connection.

The commands are from Prologix's user manuals, and agree with PyMeasure's and pyvisa-py's.
"""

import re
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.roles import DeviceError, Failure
from drivers.visa.addresses import canonical
from drivers.visa.ports import QUIET_S, Framing, VisaPort, is_serial
from drivers.visa.settings import VisaSettings

ATTEMPT_S = 0.25  # of one `++read`: so long can a slow or dead instrument keep the bus
YIELD_S = 0.001  # between attempts, since a lock is not fair
VERSION = re.compile(rb"Prologix[ -~]*\s*\n\Z", re.I)
EOT = b"\x04"  # stands for EOI. A line end would not do, since a reply may have several.
WHOLE_REPLY = re.compile(EOT + rb"\Z")
NOTHING = re.compile(rb"(?!)")
SET_UP = (
    "++savecfg 0",  # or each change of address would wear its EEPROM
    "++mode 1",
    "++auto 0",
    "++eoi 1",
    "++eos 2",  # it ends each command with LF
    "++eot_enable 1",
    f"++eot_char {ord(EOT)}",
    f"++read_tmo_ms {1000 * ATTEMPT_S:.0f}",
)


class _Adapter:
    """Whoever holds `bus` may use it. It closes when the last of its instruments lets go."""

    def __init__(self, settings: VisaSettings) -> None:
        self.bus = threading.Lock()
        self.users = 0
        self.broken = False
        self.port = VisaPort(settings, Framing(baud_rate=115200))
        self._settings = settings
        self._opened = False
        self._address: int | None = None

    def open(self) -> None:
        if self._opened:
            return
        self.port.open()
        self.say(*SET_UP)
        if is_serial(self._settings.resource):
            self._collect(ATTEMPT_S + QUIET_S, NOTHING)  # what an earlier connection left
        self._catch_up()
        self._opened = True

    def say(self, *commands: str) -> None:
        self.port.send("".join(f"{command}\n" for command in commands).encode())

    def turn_to(self, address: int) -> None:
        if address != self._address:
            self.say(f"++addr {address}")
            self._catch_up()  # so that nothing of the last instrument passes for this one's
            self._address = address

    def read(self) -> bytes:
        self.say("++read eoi")
        data = self._collect(ATTEMPT_S + QUIET_S, WHOLE_REPLY)
        data += b"" if WHOLE_REPLY.search(data) else self._catch_up()
        return data.replace(EOT, b"\n")  # in case the instrument only asserts EOI

    def _catch_up(self) -> bytes:
        """All that the adapter still had to send: it answers in order."""
        self.say("++ver")
        data = self._collect(self._settings.timeout_s, VERSION)
        if not (version := VERSION.search(data)):
            raise DeviceError(Failure.TIMEOUT, "no Prologix adapter answers ++ver")
        return data[: version.start()]

    def _collect(self, wait_s: float, end: "re.Pattern[bytes]") -> bytes:
        data, due_s = b"", time.monotonic() + wait_s
        while not end.search(data) and (left_s := due_s - time.monotonic()) > 0:
            data += self.port.receive(left_s)
        return data


_adapters: "weakref.WeakValueDictionary[str, _Adapter]" = weakref.WeakValueDictionary()
_finding = threading.Lock()


class GpibPort:
    """One instrument's `Port`. Its own failures leave the adapter's connection to the others."""

    def __init__(self, settings: VisaSettings, address: int) -> None:
        self._settings, self._address = settings, address
        self._adapter: _Adapter | None = None

    def open(self) -> None:
        place = canonical(self._settings.resource)
        with _finding:
            adapter = _adapters.get(place)
            if adapter is None or adapter.broken:
                adapter = _adapters[place] = _Adapter(self._settings)
            adapter.users += 1
            self._adapter = adapter
        with self._on_bus() as adapter:
            adapter.say("++clr")  # drops a reply that came too late, and changes no setting

    def descriptor(self) -> int:
        return -1

    def send(self, data: bytes) -> None:
        escaped = re.sub(rb"[\r\n+\x1b]", b"\x1b\\g<0>", data.removesuffix(b"\n"))
        with self._on_bus() as adapter:
            adapter.port.send(escaped + b"\n")

    def receive(self, wait_s: float) -> bytes:
        if wait_s <= 0:
            return b""  # a message-based bus cannot be looked at without asking
        with self._on_bus() as adapter:
            data = adapter.read()
        if not data:
            time.sleep(YIELD_S)
        return data

    def abort(self) -> None:
        """Every wait on the adapter ends by itself."""

    def close(self) -> None:
        with _finding:
            adapter, self._adapter = self._adapter, None
            if adapter is None:
                return
            adapter.users -= 1
            if adapter.users:
                return
            adapter.broken = True
            adapter.port.close()

    @contextmanager
    def _on_bus(self) -> Iterator[_Adapter]:
        adapter = self._adapter
        assert adapter
        with adapter.bus:
            if adapter.broken:
                raise DeviceError(Failure.DISCONNECTED, "the connection to its adapter was lost")
            try:
                adapter.open()
                adapter.turn_to(self._address)
                yield adapter
            except (DeviceError, TimeoutError):
                adapter.broken = True
                adapter.port.close()  # now, since it takes only one connection
                raise
