"""The measuring unit: one tunable meter behind one switch."""

from collections.abc import Sequence
from typing import cast

from drivers.roles import DeviceError, PhaseReading, TunablePhaseMeter
from ioc.links.devices.collection import Devices
from ioc.links.signals import Quality
from ioc.links.states import Unusable


class SwitchedMeter:
    def __init__(self, devices: Devices, tones_hz: Sequence[float]) -> None:
        self._reserve, self._tones_hz = devices.reserve, tones_hz
        self._sensor = devices.phase_sensor("meter")
        self._device = cast(TunablePhaseMeter, self._sensor.device)
        self._switch = devices.switch("switch")
        self._last: PhaseReading | None = None
        self.ladder_s = self._switch.move_s + len(tones_hz) * self._sensor.spec.read_s

    async def read(self, route: str, tones_hz: Sequence[float]) -> list[PhaseReading]:
        readings = []
        # Another link may have used both since the last time, so neither is taken to be as left.
        async with self._reserve("switch", "meter"):
            await self._switch.move(route)
            for tone_hz in tones_hz:
                reading = await self._read_tone(tone_hz)
                if reading == self._last:
                    await self._prove_alive(reading)
                    reading = await self._read_tone(tone_hz)
                readings.append(reading)
                self._last = reading
        return readings

    async def _prove_alive(self, repeated: PhaseReading) -> None:
        """A coarse meter may repeat itself by chance, but not at every tone."""
        for tone_hz in self._tones_hz:
            if await self._read_tone(tone_hz) != repeated:
                return
        raise Unusable("meter: frozen", "meter: every tone gives the same reading", Quality.FROZEN)

    async def _read_tone(self, tone_hz: float) -> PhaseReading:
        try:
            await self._device.tune(tone_hz)
        except DeviceError as error:
            raise Unusable.from_device("meter", error) from error
        return await self._sensor.read()
