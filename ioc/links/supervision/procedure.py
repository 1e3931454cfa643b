"""What a calibration is given to pace itself by: progress, aborts, and pauses across beam."""

from collections.abc import Awaitable, Callable

from drivers.clock import Clock
from ioc.links.devices.operating_point import OperatingPoint
from ioc.links.states import CalibrationError


class Aborted(Exception):
    """The calibration was told to stop."""


class Procedure:
    def __init__(
        self,
        point: OperatingPoint,
        clock: Clock,
        *,
        keeps_lock_point: bool,
        gap_wait_s: float,
        report: Callable[[float | None, float], None],
        cycle: Callable[[], Awaitable[None]],
    ) -> None:
        """`report` takes the progress in percent, and the gap that is awaited, if any, in s."""
        self.keeps_lock_point = keeps_lock_point
        """A usable calibration exists, so the far end must come back to where that holds it."""
        self.abort_reason = ""
        self.away = False  # from the operating point
        self._point, self._clock, self._gap_wait_s = point, clock, gap_wait_s
        self._report, self._cycle = report, cycle

    def progress(self, percent: float | None = None) -> None:
        """Say how far the work is. This is also where an abort takes effect."""
        self._check_abort()
        self._report(percent, 0.0)

    async def step(self, duration_s: float, percent: float | None = None) -> bool:
        """Ask leave for work that disturbs the output and takes at most `duration_s`.

        If that and its undoing do not fit before the next beam, the link goes back to its operating
        point and runs its ordinary loop until they do; then every actuator returns to where the
        calibration had it. True after such a pause, since the cable will have drifted.
        """
        self._check_abort()
        paused = not await self._point.fits(duration_s)
        working = self._point.positions() if paused and self.away else {}
        if paused:
            await self._wait_for_gap(duration_s + (self._point.undo_s if working else 0))
        self.progress(percent)
        if not self.away:
            self.away = True
            self._report(None, 0.0)
            await self._point.leave()
            await self._point.go_to(working)
        return paused

    async def cycle(self) -> None:
        """Go back to the operating point, if away from it, and run one ordinary loop cycle."""
        self._check_abort()
        if self.away:
            await self._point.go_back()
            self.away = False
        await self._cycle()

    async def _wait_for_gap(self, duration_s: float) -> None:
        deadline_s = self._clock.now() + self._gap_wait_s
        needed_s = self._point.gap_needed_s(duration_s)
        while True:
            self._report(None, needed_s)
            await self.cycle()
            if await self._point.fits(duration_s):
                return
            if self._clock.now() > deadline_s:
                raise CalibrationError(
                    f"no gap of {needed_s:.1f} s, for a step and its undoing, came "
                    f"within {self._gap_wait_s:g} s"
                )

    def _check_abort(self) -> None:
        if self.abort_reason:
            raise Aborted(self.abort_reason)
