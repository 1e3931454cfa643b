"""Devices that live in another IOC, reached by Channel Access."""

import re
import time
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import Field, field_validator

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import (
    ACTUATOR_ROLES,
    Channel,
    ChannelError,
    Driver,
    Input,
    Output,
    PhaseInput,
    Selector,
    SettingError,
    Use,
)
from drivers.visa.models.motor_record import Motor
from drivers.visa.role_keys import LEVEL_KEYS
from drivers.visa.settings import InstrumentSettings, SettleTime

if TYPE_CHECKING:
    from drivers.visa.channel_access import RemotePv

INVALID = 3
FAILURES = {9: Failure.DISCONNECTED, 10: Failure.TIMEOUT, 11: Failure.OUT_OF_RANGE}  # by status
SERVER_PORT = 5064
OUTAGE_S = 10.0  # between two looks at a PV


class Settings(InstrumentSettings):
    resource: str = Field(
        "",
        description="Where to search, as `host` or `host:port`, with spaces between. By default "
        "as the `EPICS_CA_*` variables say.",
    )
    settle_s: SettleTime = 0.0

    @field_validator("resource")
    @classmethod
    def _is_addresses(cls, resource: str) -> str:
        for address in resource.split():
            match = re.fullmatch(r"[\w.-]+(?::([0-9]{1,5}))?", address, re.A)
            if not match or not 0 < int(match[1] or SERVER_PORT) < 65536:
                raise ValueError(f'"{address}" is not an address; write host or host:port')
        return resource.strip()


@dataclass
class _Stamp:
    """A PV's last time stamp, which by our own clock came between `after_s` and `by_s`."""

    stamp: float
    after_s: float
    by_s: float
    looked_s: float

    @property
    def greatest_age_s(self) -> float:
        return self.looked_s - self.after_s

    def look(self, stamp: float, now_s: float, made_s: float) -> None:
        """`made_s` is when the other host says it was made, which counts only after an outage."""
        if stamp != self.stamp:
            self.stamp, self.after_s, self.by_s = stamp, self.looked_s, now_s
            if now_s - self.looked_s > OUTAGE_S:
                self.by_s = max(made_s, self.looked_s)
        self.looked_s = now_s


class EpicsPv(Driver[Settings]):
    """It counts as connected while any of its PVs is."""

    settings_model = Settings
    roles = frozenset(Role) - {Role.TUNABLE_PHASE_METER}
    role_keys = frozenset({"pv", "readback_pv", "motor", "level_pv", "max_age_s", *LEVEL_KEYS})

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._pvs: dict[str, RemotePv] = {}
        self._stamps: dict[str, _Stamp] = {}
        self._moved: set[str] = set()

    def channel(self, use: Use) -> Channel:
        given = use.settings
        if given.motor and use.role in ACTUATOR_ROLES:
            return self._motor(given.motor, use)
        pv = self._pv("pv", given.pv or given.channel, use)
        source = self._pv("readback_pv", given.readback_pv, use) if given.readback_pv else pv
        name = pv.name.removesuffix(".VAL")
        read = partial(self._number, source, given.max_age_s)
        write = partial(self._write, pv, given.move_s or 0.0)
        if use.role in ACTUATOR_ROLES or use.role is Role.SWITCH:
            self._moved.add(name)
        if use.role in ACTUATOR_ROLES:
            return Output(name, write, read, settle_s=self.settings.settle_s)
        if use.role is Role.SWITCH:
            numbered = (use.port or "").isdigit()  # or else a port is the name of a state
            return Selector(
                name,
                (lambda port: write(float(port))) if numbered else write,
                (lambda: f"{read():g}") if numbered else partial(self._text, source),
                settle_s=self.settings.settle_s,
            )
        if use.role is Role.BEAM_GATE and given.gap_s is None:
            countdown = partial(self._countdown, source, given.max_age_s)
            return Input(name, countdown, age_s=lambda: self._stamps[source.name].greatest_age_s)
        if given.level_pv:
            level = partial(self._number, self._pv("level_pv", given.level_pv, use), None)
            return PhaseInput(name, lambda _: PhaseReading(read(), level()))
        return Input(name, read)

    def identify(self) -> str:
        errors = []
        for pv in sorted(self._pvs.values(), key=lambda pv: not pv.connected):
            try:
                pv.read(as_text=True)
                break
            except DeviceError as error:
                errors.append(error)
        if errors and len(errors) == len(self._pvs):
            raise errors[0]
        return "Channel Access"

    def check(self) -> None:
        for pv in self._pvs.values():
            pv.read(as_text=True)

    def close(self) -> None:
        for pv in self._pvs.values():
            pv.close()

    def abort(self) -> None:
        for pv in self._pvs.values():
            pv.abort()

    def due_s(self) -> float:
        return max((pv.due_s for pv in self._pvs.values()), default=0.0)

    def address(self) -> None:
        """A PV's name says what it is, under whichever instrument it is listed."""

    def places(self) -> set[str]:
        """Any number of IOCs may read a PV."""
        return {f"PV {name}" for name in self._moved}

    def _motor(self, record: str, use: Use) -> Output:
        given = use.settings
        if given.pv or given.readback_pv or "." in record:
            raise SettingError("motor", "give the record's name alone: no field, and no other PV")
        target = self._pv("motor", record, use)
        pvs = {name: self._pv("motor", f"{target.name}.{name}", use) for name in Motor.FIELDS}
        motor = Motor(
            target.name,
            lambda field: self._number(pvs[field], None),
            partial(self._write, target, given.move_s or 0.0),
            (given.move_s or 0.0) + self.settings.timeout_s,
        )
        self._moved.add(target.name)
        return Output(target.name, motor.move, motor.position, settle_s=self.settings.settle_s)

    def _pv(self, key: str, name: str | None, use: Use) -> "RemotePv":
        from drivers.visa.channel_access import RemotePv

        if name is None:
            raise SettingError(key, f"give the PV of this {use.role}, as {key}")
        name = name.strip().replace("{channel}", use.settings.channel or "{channel}")
        if not re.fullmatch("[!-~]{1,200}", name) or "{channel}" in name:
            raise SettingError(key, f'"{name}" is not the name of a PV')
        hosts = [address.partition(":") for address in self.settings.resource.split()]
        addresses = [(host, int(port or SERVER_PORT)) for host, _, port in hosts]
        return self._pvs.setdefault(name, RemotePv(name, addresses, self.settings.timeout_s))

    def _narrowed(self, error: DeviceError, keys: str = "timeout_s") -> DeviceError:
        """One PV's failure is no outage while another is connected."""
        if any(pv.connected for pv in self._pvs.values()):
            advice = (
                f"; if it is only slow, raise {keys}" if error.failure is Failure.TIMEOUT else ""
            )
            return ChannelError(error.failure, f"{error}{advice}")
        return error

    def _write(self, pv: "RemotePv", work_s: float, value: float | str) -> None:
        try:
            pv.write(value, work_s)
        except DeviceError as error:
            raise self._narrowed(error, "the role's move_s, or timeout_s") from None

    def _read(self, pv: "RemotePv", as_text: bool) -> Any:
        try:
            response = pv.read(as_text)
        except DeviceError as error:
            raise self._narrowed(error) from None
        if response.metadata.severity >= INVALID or not len(response.data):
            failure = FAILURES.get(response.metadata.status, Failure.NO_SIGNAL)
            raise ChannelError(failure, f"{pv.name} is INVALID")
        return response

    def _text(self, pv: "RemotePv") -> str:
        return bytes(self._read(pv, as_text=True).data[0]).decode("latin-1")

    def _number(self, pv: "RemotePv", max_age_s: float | None) -> float:
        response = self._read(pv, as_text=False)
        stamp, now_s = response.metadata.timestamp, time.monotonic()
        # Once the stamp has been seen to change, our own clock gives the age. Until then only the
        # two hosts' clocks can.
        made_s = now_s - max(0.0, time.time() - stamp)
        seen = self._stamps.setdefault(pv.name, _Stamp(stamp, made_s, made_s, now_s))
        seen.look(stamp, now_s, made_s)
        if max_age_s is not None and now_s - seen.by_s > max_age_s:
            raise ChannelError(Failure.TIMEOUT, f"{pv.name} is no longer updated within max_age_s")
        return float(response.data[0])

    def _countdown(self, pv: "RemotePv", max_age_s: float | None) -> float:
        left = self._number(pv, max_age_s)
        if pv.has_states:
            raise ChannelError(Failure.GARBLED, f"{pv.name} is an on/off signal, which needs gap_s")
        return left
