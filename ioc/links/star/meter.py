"""The measuring unit: one tunable meter behind one switch."""

from collections.abc import Sequence
from typing import cast

from drivers.roles import DeviceError, PhaseReading, TunablePhaseMeter
from ioc.links.controller import Context
from ioc.links.signals import Quality
from ioc.links.star.settings import REFLECTOR
from ioc.links.star.settling import Settling
from ioc.links.states import Mode, Unusable

STARTING = Unusable(
    "Waiting for the first measurement", "No branch has been measured yet", Quality.DISCONNECTED
)


class SwitchedMeter:
    def __init__(self, context: Context, tones_hz: Sequence[float]) -> None:
        self._context, devices = context, context.devices
        self._reserve, self._tones_hz = devices.reserve, tones_hz
        self._sensor = devices.phase_sensor("meter")
        self._device = cast(TunablePhaseMeter, self._sensor.device)
        self._switch = devices.switch("switch")
        self._last: PhaseReading | None = None
        self._settling = Settling(context, self._sensor.spec, self._read_in_passing, tones_hz)
        self.waited_s = 0.0
        """When it last took a reading only to let the meter settle."""

    @property
    def ladder_s(self) -> float:
        tone_s = self._sensor.spec.read_s + self._settling.wait_s
        return self._switch.move_s + len(self._tones_hz) * tone_s

    async def study(self) -> bool:
        """Measure its latency and lag. True if it has become slower."""
        async with self._reserve("switch", "meter"):
            await self._switch.move(REFLECTOR)
            return await self._settling.measure()

    async def read(self, route: str, tones_hz: Sequence[float]) -> list[PhaseReading]:
        readings = []
        # Another link may have used both since the last time, so neither is taken to be as left.
        async with self._reserve("switch", "meter"):
            await self._switch.move(route)
            for tone_hz in tones_hz:
                reading = await self._read_settled(tone_hz)
                if reading == self._last:
                    await self._prove_alive(reading)
                    reading = await self._read_settled(tone_hz)
                readings.append(reading)
                self._last = reading
        return readings

    async def _prove_alive(self, repeated: PhaseReading) -> None:
        """A coarse meter may repeat itself by chance, but not at every tone."""
        for tone_hz in self._tones_hz:
            if await self._read_settled(tone_hz) != repeated:
                return
        raise Unusable("meter: frozen", "meter: every tone gives the same reading", Quality.FROZEN)

    async def _read_settled(self, tone_hz: float) -> PhaseReading:
        await self._settling.wait(tone_hz)
        return await self._read_tone(tone_hz)

    async def _read_in_passing(self, tone_hz: float) -> float:
        if self._context.halted or self._context.mode.value is Mode.OFF:
            raise STARTING.with_traceback(None)  # the rest of the visit could take minutes
        self.waited_s = self._context.clock.now()
        return (await self._read_tone(tone_hz)).phase_deg

    async def _read_tone(self, tone_hz: float) -> PhaseReading:
        try:
            await self._device.tune(tone_hz)
        except DeviceError as error:
            raise Unusable.from_device("meter", error) from error
        return await self._sensor.read()
