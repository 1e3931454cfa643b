"""Yokogawa GS200 voltage source, driving a phase shifter, an attenuator or a fine delay."""

from pydantic import Field, field_validator

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import EXCHANGE_S, Output, SettingError, Use
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import SettleTime, VisaSettings

LIMITS_V = {0.01: 0.012, 0.1: 0.12, 1.0: 1.2, 10.0: 12.0, 30.0: 32.0}  # by range


class Settings(VisaSettings):
    range_v: float = Field(10.0, description="Output range: 0.01, 0.1, 1, 10 or 30.")
    current_limit_a: float | None = Field(
        None, gt=0, description="Set whenever the driver turns the output on."
    )
    settle_s: SettleTime = 0.01

    @field_validator("range_v")
    @classmethod
    def _is_a_range(cls, range_v: float) -> float:
        if range_v not in LIMITS_V:
            raise ValueError("the ranges are 0.01, 0.1, 1, 10 and 30")
        return range_v


class YokogawaGs200(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.PHASE_SHIFTER, Role.ATTENUATOR, Role.DELAY_LINE})
    in_volts = True
    model = r"GS2\d\d"
    description = "a Yokogawa GS200"

    def channel(self, use: Use) -> Output:
        limit_v = LIMITS_V[self.settings.range_v]
        if not (use.settings.range or use.settings.calibration):
            raise SettingError(
                "range", f"give a range: the source would drive its load to ±{limit_v:g} V"
            )
        return Output(
            use.only_channel(),
            self._write,
            self._read,
            -limit_v,
            limit_v,
            move_s=2 * EXCHANGE_S,
            settle_s=self.settings.settle_s,
        )

    def _is_on(self) -> bool:
        if self.parse("[01]", self.line.query("OUTP?"))[0] == "0":
            return False
        if self.parse("VOLT|CURR", self.line.query(":SOUR:FUNC?"))[0] != "VOLT":
            raise DeviceError(Failure.REFUSED, "is sourcing current; turn its output off")
        return True

    def _read(self) -> float:
        return self.ask_number(":SOUR:LEV?") if self._is_on() else 0.0

    def _write(self, level_v: float) -> None:
        level = f":SOUR:LEV {level_v:.7f}"
        if self._is_on():  # its range is then left alone, since a change makes the output jump
            self.send(level)
            return
        self.send(":SOUR:FUNC VOLT", ":SOUR:LEV 0", f":SOUR:RANG {self.settings.range_v:g}", level)
        if self.settings.current_limit_a is not None:
            self.send(f":SOUR:PROT:CURR {self.settings.current_limit_a:g}")
        self.send("OUTP 1")
