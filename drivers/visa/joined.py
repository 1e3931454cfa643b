"""A base for SCPI drivers that put a whole operation on one line, and keep their settings.

Someone used the instrument before us, and it has a front panel. So a driver lists the settings on
which its readings depend. They are set on connecting, and asked for again with the readings.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

from drivers.roles import DeviceError, Failure
from drivers.visa.scpi import LONGEST_ERROR_QUEUE, NUMBER, ScpiDriver, V, measured, refusal

UNKNOWN_HEADER = re.compile(r"-1(00|02|1[034])\b")  # SCPI's codes for that
_FIELD = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;])+""")
_ENTRY = re.compile(r"([-+]?\d{1,9})\s*,\s*[^-+.\d\s].*", re.A | re.S)
_NUMBER = re.compile(NUMBER, re.A)
_REGISTER = re.compile(r"\+?\d{1,5}", re.A)


class Check(Enum):
    ALWAYS = auto()  # it changes what a reading means: asked after every one
    IN_TURN = auto()  # it changes only noise or time: one of these is asked after each reading
    FORCED = auto()  # it could keep a reading from ever coming: sent before every one


@dataclass(frozen=True)
class Kept:
    """A setting that readings depend on. A model that does not know its header is spared it."""

    header: str
    value: object = None  # None: the site's choice, which is kept as it was first found
    check: Check = Check.ALWAYS
    settable: bool = True
    stored: bool = False  # in non-volatile memory, so it is written only if it differs

    @property
    def query(self) -> str:
        return f"{self.header}?"


class JoinedDriver(ScpiDriver[V]):
    """Its coroutines are `Talk`s."""

    separator: ClassVar[str] = ";:"
    error_query: ClassVar[str] = "SYST:ERR?"
    before_setting: ClassVar[Sequence[str]] = ()
    """Commands that end what the last user left running."""

    def __init__(self, settings: V) -> None:
        super().__init__(settings)
        self._first_found: dict[str, str] = {}
        self._expected: dict[Kept, str] = {}  # each answer as the instrument words it
        self._always: list[Kept] = []
        self._in_turn: Iterable[Kept] = iter(())
        self._forced: list[str] = []
        self._lines = 0

    def kept(self) -> Iterable[Kept]:
        """In the order in which they are set."""
        return ()

    def prepare(self) -> None:
        self.line.complete(self.set_up())

    async def set_up(self) -> None:
        await self.converse([])  # drops the errors of whoever was here before
        for command in self.before_setting:
            if (error := await self._offer(command)) and not UNKNOWN_HEADER.match(error):
                raise refusal(error, command)
        self._expected, self._forced = {}, []
        for kept in self.kept():
            await self._establish(kept)
        self._always = [kept for kept in self._expected if kept.check is Check.ALWAYS]
        self._in_turn = itertools.cycle([k for k in self._expected if k.check is Check.IN_TURN])

    async def exchange(self, *commands: str, work_s: float = 0.0, moves: str = "") -> list[str]:
        """The answers to the queries among them. `moves` is the one that must not be repeated."""
        answers, errors = await self.converse(commands, work_s)
        if errors:
            raise await self._blame(errors[0], [moves] if moves else commands, work_s)
        return answers

    async def measure(self, *commands: str, work_s: float = 0.0) -> list[str]:
        """Like `exchange`, but the answers are believed only if the settings have held."""
        checks = [*self._always, *itertools.islice(self._in_turn, 1)]
        own = sum("?" in command for command in commands)
        line = [*self._forced, *commands, *(kept.query for kept in checks)]
        answers, errors = await self.converse(line, work_s, "; ".join(commands))
        if len(answers) == own + len(checks):
            for kept, found in zip(checks, answers[own:], strict=True):
                if found != self._expected[kept]:
                    raise _changed(kept, self._expected[kept], found)
        if errors:
            for answer in filter(_NUMBER.fullmatch, answers[:own]):
                measured(float(answer))  # says more than the entry that may come with such a marker
            raise await self._blame(errors[0], line, work_s)
        return answers[:own]

    async def probe(self, query: str) -> str | None:
        """None if this model does not know the query."""
        answers, _ = await self.converse([query])
        return answers[0] if answers else None

    async def converse(
        self, commands: Sequence[str], work_s: float = 0.0, about: str = ""
    ) -> tuple[list[str], list[str]]:
        """One round trip: the answers, and the errors. With errors, answers may be missing.

        The line starts with a query, so that it is answered whatever follows. That query comes once
        and twice by turns, so that the reply to the line before cannot pass for this one's.
        """
        self._lines += 1
        lead = 1 + self._lines % 2
        line = "*ESR?;*ESR?" if lead == 2 else "*ESR?"
        for command in (*commands, self.error_query):
            line += f";{command}" if command[0] == "*" else self.separator + command
        queries = [command for command in commands if "?" in command]
        about = about or "; ".join(commands) or self.error_query
        fields = await self.hear(line, lead + len(queries) + 1, work_s, about)
        if len(fields) > lead + len(queries) + 1 or not all(
            map(_REGISTER.fullmatch, fields[:lead])
        ):
            raise self.line.garbled(";".join(fields))
        return await self.judge(fields[lead:], len(queries))

    async def hear(self, line: str, count: int, work_s: float, about: str) -> list[str]:
        """Send a line that has `count` queries, and take its reply apart."""
        reply = await self.line.ask(line, work_s, about)
        return [field.strip() for field in _FIELD.findall(reply)]

    async def judge(self, fields: list[str], count: int) -> tuple[list[str], list[str]]:
        """Tell `count` answers from the errors. A parser drops the line's rest at a bad header."""
        errors, whole = [], ";".join(fields)
        entry = _ENTRY.fullmatch(fields[-1]) if fields else None
        if entry:
            del fields[-1]
            if not int(entry[1]) and len(fields) == count:
                return fields, []
            errors += [entry[0]] if int(entry[1]) else []
        about = self.line.command
        while len(errors) < LONGEST_ERROR_QUEUE:
            entry = self.parse(_ENTRY.pattern, await self.line.ask(self.error_query))
            if not int(entry[1]):
                break
            errors.append(entry[0])
        self.line.command = about
        if not errors:
            raise self.line.garbled(whole)
        return fields, errors

    async def _blame(self, error: str, commands: Sequence[str], work_s: float) -> DeviceError:
        """Only one by one do several commands show which is at fault."""
        if len(commands) == 1:
            return refusal(error, commands[0])
        for command in commands:
            if again := (await self.converse([command], work_s))[1]:
                return refusal(again[0], command)
        return refusal(error, f"{'; '.join(commands):.80}, but not when these were repeated")

    async def _establish(self, kept: Kept) -> None:
        wanted = self._first_found.get(kept.header) if kept.value is None else str(kept.value)
        setting, error = f"{kept.header} {wanted}", None
        asks_first = kept.value is None or kept.stored
        if not asks_first and (error := await self._offer(setting)) and UNKNOWN_HEADER.match(error):
            return
        if (found := await self.probe(kept.query)) is None:
            return
        if wanted is None:
            self._first_found[kept.header] = found
        elif not _same(found, wanted):  # as it may be if it was rounded, or is worded otherwise
            if error:
                raise refusal(error, setting)
            if not kept.settable:
                raise _changed(kept, wanted, found)
            if asks_first:
                (found,) = await self.exchange(setting, kept.query, moves=setting)
        if kept.check is Check.ALWAYS and _contradicts(found, kept.value):
            raise DeviceError(
                Failure.REFUSED, f"answers {found!a:.40} to {kept.query} after {setting}"
            )
        self._expected[kept] = found
        if kept.check is Check.FORCED:
            self._forced.append(setting)

    async def _offer(self, command: str) -> str | None:
        """Send what a model may not know, on a line of its own. Returns the error, if any."""
        self.line.expect_silence()
        self.line.write(command)
        return await self.refusal_of_last()

    async def refusal_of_last(self) -> str | None:
        errors = (await self.converse([], about=self.line.command))[1]
        return errors[0] if errors else None


class EventStatusDriver(JoinedDriver[V]):
    """For an instrument that has `*ESR?` in place of an error queue."""

    error_query = "*ESR?"
    error_bits: ClassVar[int] = 16 | 32  # execution and command errors

    async def judge(self, fields: list[str], count: int) -> tuple[list[str], list[str]]:
        if len(fields) <= count:
            return [], ["-100, no answer"]
        return fields[:-1], self._errors_in(fields[-1])

    async def refusal_of_last(self) -> str | None:
        """The query that starts a joined line would clear it."""
        status = ";".join(await self.hear(self.error_query, 1, 0.0, self.line.command))
        return next(iter(self._errors_in(status)), None)

    def _errors_in(self, reply: str) -> list[str]:
        status = int(self.parse(_REGISTER.pattern, reply)[0]) & self.error_bits
        return [f"{-100 if status & 32 else -200}, event status {status}"] if status else []


def _same(found: str, wanted: str) -> bool:
    with contextlib.suppress(ValueError):
        return math.isclose(float(found), float(wanted), rel_tol=1e-9)
    return found.upper() == wanted.upper()


def _contradicts(found: str, value: object) -> bool:
    """Whether a setting was plainly not taken. A word may come back in its long form."""
    if isinstance(value, int):
        return not _same({"OFF": "0", "ON": "1"}.get(found.upper(), found), str(value))
    words = [re.match(r'"?([A-Z]{3})', str(text).upper()) for text in (found, value or "")]
    return bool(words[0] and words[1] and words[0][1] != words[1][1])


def _changed(kept: Kept, expected: str, found: str) -> DeviceError:
    mend = "it is set again" if kept.settable else "put it back, or restart the IOC to accept it"
    return DeviceError(
        Failure.REFUSED, f"{kept.header} has been changed from {expected} to {found!a:.40}; {mend}"
    )
