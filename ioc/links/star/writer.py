"""Shares a loop cycle's time among the branches' phase words."""

from collections.abc import Sequence

from ioc.links.controller import Context
from ioc.links.signals import Refused
from ioc.links.star.branch import Branch
from ioc.links.star.settings import StarSettings
from ioc.links.states import Method, Mode, State

WRITING_SHARE = 0.5  # of the time; the rest is for read-backs and for what a move does not state


class Writer:
    def __init__(self, settings: StarSettings, context: Context) -> None:
        self._clock, self._mode, self._period_s = context.clock, context.mode, settings.period_s
        self._state = context.signals["state"]
        self._possible = settings.method is Method.ENHANCED and settings.carry_hz > 0
        self._turns = max(1, round(settings.carry_hz * settings.period_s))  # in one cycle
        self._wanted = context.signals.setting("carry", self._possible, self._check)
        self._carrying = context.signals.value("carrying", False)

    def carries(self, branches: Sequence[Branch]) -> bool:
        """Only if every word can be written in every turn: a slow alternation is just wander."""
        writing_s = sum(branch.generator.fine_move_s for branch in branches if branch.track.enabled)
        carries = self._wanted.value and writing_s <= WRITING_SHARE * self._period_s / self._turns
        self._carrying.update(carries)
        return carries

    async def carry(self, branches: Sequence[Branch], start_s: float) -> None:
        """Alternate each word between its two neighbours, so that its mean is the aim."""
        clock, turn_s = self._clock, self._period_s / self._turns
        for turn in range(self._turns):
            if turn:
                await clock.sleep(start_s + turn * turn_s - clock.now())
            for branch in branches:
                if (word_ps := branch.next_word_ps()) is not None:
                    if not self._may_move:
                        return
                    await branch.generator.apply(word_ps)

    async def write(self, branches: Sequence[Branch]) -> None:
        """The words that are furthest out go first, and slow DDS leave some for the next cycle."""
        due = [(branch, word) for branch in branches if (word := branch.next_word_ps()) is not None]
        due.sort(key=lambda pair: -abs(pair[1] - pair[0].generator.applied_ps))
        end_s = self._clock.now() + WRITING_SHARE * self._period_s
        for branch, word_ps in due:
            if not self._may_move or self._clock.now() > end_s:
                return
            await branch.generator.apply(word_ps)

    @property
    def _may_move(self) -> bool:
        return self._mode.value is Mode.RUN and self._state.value is not State.FAULT

    def _check(self, wanted: bool) -> None:
        if wanted and not self._possible:
            raise Refused(
                "the rounding is carried only by the enhanced method, with carry_hz over 0"
            )
