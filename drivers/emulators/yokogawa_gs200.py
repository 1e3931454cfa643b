"""Yokogawa GS200 voltage source."""

from drivers.emulators.instrument import Register
from drivers.emulators.scpi import ScpiEmulator
from drivers.emulators.syntax import VOLTS, Choice, Number, OnOff, ScpiError, Steps
from drivers.roles import Actuator

RANGES_V = Steps(0.01, 0.1, 1, 10, 30, units=VOLTS)
OVER_RANGE = 1.2
TOP_V = 32.0
POWER_ON_RANGE_V = 10.0


class YokogawaGs200(ScpiEmulator):
    """It is found with its output on, at the level of `volts`. With it off, `volts` gets 0 V."""

    integer_style = "d"
    has_actuators = True

    def __init__(self, volts: Actuator, range_v: float = POWER_ON_RANGE_V) -> None:
        super().__init__("YOKOGAWA,GS210,<sn>,1.05")
        self.range_v = RANGES_V.parse(str(range_v))
        self.function = "VOLT"
        self.output = True
        self._terminals = Register(volts)
        self._idle_level_v = 0.0  # the level, while it does not reach the terminals
        self.current_limit_a = self.setting(
            "SOURce:PROTection:CURRent", Number(1e-3, 0.2, {"A": 1, "MA": 1e-3}), 0.2
        )
        self.on("SOURce:FUNCtion", self._set_function, moves=True)
        self.on("SOURce:FUNCtion?", lambda: self.function)
        self.on("SOURce:RANGe", self._set_range, moves=True)
        self.on("SOURce:RANGe?", lambda: f"{self.range_v:.0E}")
        self.on("SOURce:LEVel[:FIX]", self._set_level, moves=True)
        self.on("SOURce:LEVel[:FIX]?", self._show_level)
        self.on("OUTPut[:STATe]", self._set_output, moves=True)
        self.on("OUTPut[:STATe]?", lambda: str(int(self.output)))

    @property
    def _live(self) -> bool:
        return self.output and self.function == "VOLT"

    async def _level_v(self) -> float:
        return await self._terminals.read() if self._live else self._idle_level_v

    async def _apply(self, level_v: float) -> None:
        self._idle_level_v = level_v
        await self._terminals.write(level_v if self._live else 0.0)

    async def _show_level(self) -> str:
        return f"{await self._level_v():.6E}"

    async def _set_level(self, text: str) -> None:
        limit_v = min(OVER_RANGE * self.range_v, TOP_V)
        await self._apply(Number(-limit_v, limit_v, VOLTS).parse(text))

    async def _set_range(self, text: str) -> None:
        range_v = RANGES_V.parse(text)
        if abs(await self._level_v()) > OVER_RANGE * range_v:
            raise ScpiError(-221)  # assumed: the stricter of refusing and dropping the level
        self.range_v = range_v

    async def _set_function(self, text: str) -> None:
        if (function := Choice("VOLTage", "CURRent").parse(text)) != self.function:
            self.function, self.output = function, False
            await self._apply(0.0)

    async def _set_output(self, text: str) -> None:
        level_v = await self._level_v()
        self.output = OnOff().parse(text)
        await self._apply(level_v)

    async def _reset(self) -> None:
        await super()._reset()
        self.function, self.output, self.range_v = "VOLT", False, POWER_ON_RANGE_V
        await self._apply(0.0)
