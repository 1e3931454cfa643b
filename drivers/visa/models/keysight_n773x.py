"""Keysight N7731A and N7734A optical switches."""

from functools import partial

from drivers.roles import Role
from drivers.visa.driver import Selector, Use, WrongInstrumentError
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import SettleTime, VisaSettings

SLOTS = ("1", "2", "3", "4")
PORTS = tuple(map(str, range(1, 17)))  # the instrument refuses those that its model lacks


class Settings(VisaSettings):
    settle_s: SettleTime = 0.05


class KeysightN773x(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.SWITCH})
    model = r"N773\d"
    description = "a Keysight N773xA"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._used: set[tuple[str, str]] = set()

    def channel(self, use: Use) -> Selector:
        slot = use.channel_among(SLOTS)
        if use.port in PORTS:
            self._used.add((slot, use.port))
        return Selector(
            slot,
            lambda port: self.send(f"ROUT{slot}:CHAN1 A,{port}"),
            partial(self._read, slot),
            PORTS,
            settle_s=self.settings.settle_s,
        )

    def check(self) -> None:
        for slot, port in sorted(self._used):
            size = self.parse(r"A,[AB];\+?1,\+?(\d+)", self.line.query(f"ROUT{slot}:CONF?"))[1]
            if int(port) > int(size):
                raise WrongInstrumentError(f"switch {slot} has {size} ports, and no port {port}")

    def _read(self, slot: str) -> str:
        return self.parse(r"A,\+?(\d+)(;B,\+?\d+)?", self.ask(f"ROUT{slot}:CHAN1?"))[1]
