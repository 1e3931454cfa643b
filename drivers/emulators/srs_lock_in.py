"""SRS SR830 and SR865A lock-in amplifiers. Their commands have no tree, and no error queue."""

import math
import random
import time
from collections.abc import Sequence

from drivers.emulators.instrument import Command, reportable, require_signal
from drivers.emulators.scpi import ScpiEmulator, Setting
from drivers.emulators.syntax import Count, Number, ScpiError
from drivers.roles import DeviceError, Failure, PhaseMeter

NOISE_FLOOR_V = 1e-8  # assumed


class _Index(Count):
    def show(self, value: int) -> str:
        return str(value)


class _LockIn(ScpiEmulator):
    """The meter's level is in dBV. The filter is one pole, whatever its slope."""

    integer_style = "d"
    has_error_queue = False
    index_of_10_us: int
    r_and_theta: tuple[str, str]
    overload_bit: int

    def __init__(self, identity: str, meter: PhaseMeter) -> None:
        super().__init__(identity)
        self.meter = meter
        self._status = 0
        self._filtered_deg, self._filtered_at_s = 0.0, -math.inf
        self._random = random.Random(0)
        self.shift_deg = self.setting("PHAS", Number(-360, 730, style=".2f"), 0.0, used=[37.0])
        self.setting("FREQ", Number(1e-3, 4e6, style=".5g"), 1e3)
        self.harmonic = self._index("HARM", 99, 1, [2])
        self.time_constant = self._index("OFLT", 19, self.index_of_10_us + 8, [14])
        self._index("OFSL", 3, 1, [0])
        self._index("SYNC", 1, 0, [1])
        self._index("ISRC", 3, 0)
        self._index("ICPL", 1, 0)
        self.on("SNAP?", self._snap)
        self.on("LIAS?", self._read_status)

    def _index(
        self, header: str, most: int, default: int, used: Sequence[int] = ()
    ) -> Setting[int]:
        return self.setting(header, _Index(0, most), default, used=used)

    def _follows_reference(self) -> bool:
        raise NotImplementedError

    def _read_status(self) -> str:
        status, self._status = self._status, 0
        return str(status)

    async def _snap(self, first: str, second: str) -> str:
        if (first, second) != self.r_and_theta:
            raise ScpiError(-224)  # the other outputs are not emulated
        volts, theta_deg = NOISE_FLOOR_V, self._random.uniform(-180, 180)
        try:
            phase_deg, level_db = await self.meter.read_phase()
            require_signal(level_db)
        except DeviceError as error:
            self._status |= self.overload_bit * (reportable(error) is Failure.OUT_OF_RANGE)
        else:
            if self.harmonic.value == 1:
                volts = 10 ** ((level_db or 0.0) / 20)
                theta_deg = self._filter(-phase_deg) if self._follows_reference() else theta_deg
        return f"{volts:.6g},{math.remainder(theta_deg - self.shift_deg.value, 360):.6g}"

    def _filter(self, theta_deg: float) -> float:
        decade, three = divmod(self.time_constant.value - self.index_of_10_us, 2)
        now_s, time_constant_s = time.monotonic(), 10.0 ** (decade - 5) * (3 if three else 1)
        remembered = math.exp((self._filtered_at_s - now_s) / time_constant_s)
        theta_deg += remembered * math.remainder(self._filtered_deg - theta_deg, 360)
        self._filtered_deg, self._filtered_at_s = theta_deg, now_s
        return theta_deg


class Sr830(_LockIn):
    """It answers only on the port that `OUTX` names, and ends each answer on its own."""

    index_of_10_us = 0
    r_and_theta = ("3", "4")
    overload_bit = 1
    ends_at_cr = True

    def __init__(self, meter: PhaseMeter, on_gpib: bool = False) -> None:
        super().__init__("Stanford_Research_Systems,SR830,s/n<sn>,ver1.07", meter)
        self.terminator = self.separator = "\n" if on_gpib else "\r"
        self._on_gpib = on_gpib
        self.port = self._index("OUTX", 1, 1, [0])
        self.internal = self._index("FMOD", 1, 1, [0])
        self._index("RSLP", 2, 0)
        self._index("ILIN", 3, 0)

    def _follows_reference(self) -> bool:
        return not self.internal.value

    async def _answer(self, command: Command) -> str:
        reply = await super()._answer(command)
        return reply if self.port.value == self._on_gpib else ""


class Sr865(_LockIn):
    index_of_10_us = 2
    r_and_theta = ("2", "3")
    overload_bit = 1 << 4

    def __init__(self, meter: PhaseMeter) -> None:
        super().__init__("Stanford_Research_Systems,SR865A,<sn>,V1.51", meter)
        self.source = self._index("RSRC", 3, 0, [1, 3])
        self._index("ADVFILT", 1, 1)
        self._index("RTRG", 2, 0)
        self._index("IVMD", 1, 0)

    def _follows_reference(self) -> bool:
        return self.source.value == 1
