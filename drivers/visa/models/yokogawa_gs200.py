"""Yokogawa GS200 voltage source, driving a phase shifter, an attenuator or a fine delay."""

import math

from pydantic import Field, field_validator

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import EXCHANGE_S, Output, SettingError, Use
from drivers.visa.joined import JoinedDriver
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


class YokogawaGs200(JoinedDriver[Settings]):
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

    async def _state(self) -> tuple[bool, float, float]:
        """Whether it is on, its range and its level. To set any of them would be a move."""
        on, function, *numbers = await self.exchange(
            "OUTP?", "SOUR:FUNC?", "SOUR:RANG?", "SOUR:LEV?"
        )
        is_on = self.parse("[01]", on)[0] == "1"
        if self.parse("VOLT|CURR", function)[0] != "VOLT" and is_on:
            raise DeviceError(Failure.REFUSED, "is sourcing current; turn its output off")
        range_v, level_v = map(self.number, numbers)
        return is_on, range_v, level_v

    async def _read(self) -> float:
        is_on, _, level_v = await self._state()
        return level_v if is_on else 0.0

    async def _write(self, level_v: float) -> float:
        level = f"SOUR:LEV {level_v:.7f}"
        is_on, range_v, _ = await self._state()
        if not is_on:
            await self._turn_on(level)
            return await self._read()
        if abs(level_v) > LIMITS_V.get(range_v, math.inf):  # a new range would make the output jump
            raise DeviceError(
                Failure.REFUSED,
                f"is on its {range_v:g} V range, which cannot make {level_v:g} V; turn its output "
                "off, and the next move sets range_v",
            )
        on, read_back = await self.exchange(level, "OUTP?", "SOUR:LEV?", moves=level)
        return self.number(read_back) if self.parse("[01]", on)[0] == "1" else 0.0

    async def _turn_on(self, level: str) -> None:
        commands = ["SOUR:FUNC VOLT", "SOUR:LEV 0", f"SOUR:RANG {self.settings.range_v:g}", level]
        if self.settings.current_limit_a is not None:
            commands.append(f"SOUR:PROT:CURR {self.settings.current_limit_a:g}")
        for command in (*commands, "OUTP 1"):  # each only if the one before was taken
            await self.exchange(command)
