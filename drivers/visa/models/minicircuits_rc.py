"""Mini-Circuits RC-xSPDT boxes of RF switches."""

from functools import partial

from drivers.roles import Role
from drivers.visa.driver import Selector, Use, WrongInstrumentError
from drivers.visa.models.minicircuits import MiniCircuits
from drivers.visa.settings import SettleTime, VisaSettings

LETTERS = tuple("ABCDEFGH")


class Settings(VisaSettings):
    settle_s: SettleTime = 0.05


class MiniCircuitsRc(MiniCircuits[Settings]):
    settings_model = Settings
    roles = frozenset({Role.SWITCH})
    model = r"RC-\dSPDT"
    description = "a Mini-Circuits RC-xSPDT"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._last_used = LETTERS[0]

    def channel(self, use: Use) -> Selector:
        letter = use.channel_among(LETTERS)
        self._last_used = max(self._last_used, letter)
        return Selector(
            letter,
            partial(self._select, letter),
            partial(self._read, letter),
            ("1", "2"),
            settle_s=self.settings.settle_s,
        )

    def connect(self) -> str:
        identity = super().connect()
        model = identity.split(",")[1]
        if self._last_used not in LETTERS[: int(model[3])]:  # it would seem to be at port 1
            raise WrongInstrumentError(f"found an {model}, which has no switch {self._last_used}")
        return identity

    def _select(self, letter: str, port: str) -> None:
        # What the answer means is not documented: the read-back confirms the move.
        self.parse(r"\d", self.line.query(f"SET{letter}={int(port) - 1}"))

    def _read(self, letter: str) -> str:
        mask = int(self.parse(r"\d{1,3}", self.line.query("SWPORT?"))[0])
        return str(1 + (mask >> LETTERS.index(letter) & 1))
