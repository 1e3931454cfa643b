"""Every move predicts a reading. This keeps count of the movement that none has borne out yet."""

from collections import deque

from ioc.control.response import Response

CONFIRMING = (0.7, 1.4)  # shares of the predicted change; one of two lines alone gives 0.5
CONTRADICTING = (-0.5, 2.0)  # and beyond these, following a ramp is no explanation
SPENT = 0.75  # of the budget: a test move now leaves the loop room to follow a ramp
WINDOW = 0.25  # of the budget: the movement that is judged at a time


class Ledger:
    def __init__(self) -> None:
        self.budget_ps = 0.0
        self.settle(0.0, Response())

    def settle(self, correction_ps: float, response: Response) -> None:
        """The readings show all of this correction, and nothing is owed."""
        self.confirmed_ps = self.shown_ps = correction_ps
        """The correction that was last confirmed, and the one that the readings should show."""
        self.in_flight_ps = 0.0
        self.contradicted = False
        self._sent_ps = deque([correction_ps] * (response.late + 1), maxlen=response.late + 1)
        self._keep = response.keep
        self._window: tuple[float, float] | None = None  # the correction and reading at its start
        self._credit_ps = 0.0

    @property
    def owed_ps(self) -> float:
        return abs(self.shown_ps - self.confirmed_ps)

    @property
    def spent(self) -> bool:
        return self.contradicted or self.owed_ps >= SPENT * self.budget_ps

    def predict(self, correction_ps: float) -> float:
        """Take the correction as it is at a new reading. Returns how far the reading should go."""
        self._sent_ps.append(correction_ps)
        change_ps = (1 - self._keep) * (self._sent_ps[0] - self.shown_ps)
        self.shown_ps += change_ps
        self.in_flight_ps = abs(correction_ps - self.shown_ps)
        return change_ps

    def confirms(self, measured_ps: float, least_ps: float) -> bool:
        """Whether this reading bears out the moves. No change under `least_ps` shows anything."""
        shown_ps, start_ps = self._window or (self.shown_ps, measured_ps)
        predicted_ps, self._credit_ps = self.shown_ps - shown_ps, 0.0
        if predicted_ps and abs(predicted_ps) < max(least_ps, WINDOW * self.budget_ps):
            return False
        self._window = self.shown_ps, measured_ps
        if not predicted_ps:
            return False
        share = (measured_ps - start_ps) / predicted_ps
        if not CONFIRMING[0] <= share <= CONFIRMING[1]:
            self.contradicted |= not CONTRADICTING[0] <= share <= CONTRADICTING[1]
            return False
        # A long way is gone in growing steps, each of which the one before has earned.
        self.confirmed_ps, self._credit_ps = self.shown_ps, 2 * abs(predicted_ps)
        return True

    def grant(self, drift_ps: float) -> None:
        """After a test, the next move may also make up for what drifted while that ran."""
        self._credit_ps = self.budget_ps + drift_ps

    def limit(self, change_ps: float, correction_ps: float) -> float:
        """As much of this change as may be made on trust."""
        room_ps, owed_ps = max(self.budget_ps, self._credit_ps), correction_ps - self.confirmed_ps
        return min(max(change_ps, min(0.0, -room_ps - owed_ps)), max(0.0, room_ps - owed_ps))
