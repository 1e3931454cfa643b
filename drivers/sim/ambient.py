"""The air around a link: its humidity and pressure, and a second room. All sizes are assumed."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from random import Random

from drivers.clock import Clock
from drivers.sim.climate import DAY_S, HOUR_S, Lag, Timeline, sine, wander

AIR_STEP_S, ROOM_STEP_S = 600.0, 20.0
HUMIDITY_PERCENT, PRESSURE_HPA, ROOM_DEGC = 45.0, 1013.0, 24.0
WEATHER_PERCENT, WEATHER_HPA = 5.0, 6.0  # rms
MOISTURE_LAG_S = 3 * HOUR_S
ROOM_LAG_S, THERMOMETER_LAG_S = 600.0, 60.0


class Place(StrEnum):
    NEAR = "near"
    FAR = "far"
    NOWHERE = "nowhere"  # it reads only noise


class Ambient:
    def __init__(
        self,
        clock: Clock,
        random: Callable[[str], Random],
        *,
        ps_per_percent: float,
        ps_per_degc: float,
    ) -> None:
        """The far end drifts by so much with the humidity, and with the second room."""
        self._clock, self._random = clock, random
        self._ps_per_percent, self._ps_per_degc = ps_per_percent, ps_per_degc
        self._air = Timeline(self._air_terms(), AIR_STEP_S)
        self._room = Timeline(self._room_terms(), ROOM_STEP_S)

    def humidity_percent(self) -> float:
        return self._air.at(self._clock.now())[0]

    def pressure_hpa(self) -> float:
        return self._air.at(self._clock.now())[2]

    def room_degc(self) -> float:
        return self._room.at(self._clock.now())[0]

    def unseen_ps(self) -> float:
        """What they add to the far end's delay, where no loop can see it."""
        delay_ps = 0.0
        if self._ps_per_percent:
            delay_ps += self._ps_per_percent * self._air.at(self._clock.now())[1]
        if self._ps_per_degc:
            delay_ps += self._ps_per_degc * self._room.at(self._clock.now())[1]
        return delay_ps

    def _air_terms(self) -> Iterator[tuple[float, float, float]]:
        """The humidity, the change of it that has soaked in, and the pressure.

        Humidity that acts has weather too, or any other daily cycle could stand in for it.
        """
        weather_percent = WEATHER_PERCENT if self._ps_per_percent else 0.0
        weather = wander(self._random("weather"), weather_percent, DAY_S, AIR_STEP_S)
        pressure = wander(self._random("pressure"), WEATHER_HPA, 3 * DAY_S, AIR_STEP_S)
        soak = Lag(MOISTURE_LAG_S, AIR_STEP_S)
        for daily in sine(self._random("humidity"), 3.0, DAY_S, AIR_STEP_S):
            change = daily + next(weather)
            yield HUMIDITY_PERCENT + change, soak(change), PRESSURE_HPA + next(pressure)

    def _room_terms(self) -> Iterator[tuple[float, float]]:
        """A thermometer in the second room, and the change that its equipment has taken on."""
        random = self._random("second room")
        draughts = wander(random, 0.25, HOUR_S, ROOM_STEP_S)
        thermometer, equipment = Lag(THERMOMETER_LAG_S, ROOM_STEP_S), Lag(ROOM_LAG_S, ROOM_STEP_S)
        for daily in sine(random, 1.0, DAY_S, ROOM_STEP_S):
            change_degc = daily + next(draughts)
            yield ROOM_DEGC + thermometer(change_degc), equipment(change_degc)
