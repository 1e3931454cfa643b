"""One command and its answer, with the echoes, prompts and line ends of a configured dialect."""

import re

from drivers.roles import DeviceError, Failure
from drivers.visa.models.generic_scpi.forms import loosely, says
from drivers.visa.models.generic_scpi.settings import LINE_ENDS, Settings
from drivers.visa.ports import Framing
from drivers.visa.transport import Line, Talk, quoted

NAMED_ENDS = {"lf": rb"\n", "crlf": rb"\n", "cr": rb"[\r\n]"}


def framing_of(settings: Settings) -> Framing:
    name = settings.prompt or settings.reply_end or ("cr" if settings.line_end == "cr" else "lf")
    return Framing(LINE_ENDS[settings.line_end], NAMED_ENDS.get(name.lower(), rb"[\r\n]"))


class Dialogue:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        end = settings.prompt or settings.reply_end or "lf"
        named = not settings.prompt and end.lower() in (*NAMED_ENDS, "none")
        self._by_pause = named and end.lower() == "none"
        ending = loosely(end, anything=r"[^\r\n]*?")  # or it would take the value's line too
        self._end = None if named else re.compile(rf"{ending}\s*\Z".encode(), re.I)
        self._plain = not (self._end or self._by_pause or settings.echo)
        acknowledge = settings.acknowledge or ""
        self._acknowledge = acknowledge if named else re.sub(f"{loosely(end)}$", "", acknowledge)
        self._answers_settings = settings.acknowledge is not None or bool(settings.prompt)

    def ask(self, line: Line, query: str) -> Talk[str]:
        return line.ask(query) if self._plain else self._ask(line, query)

    async def _ask(self, line: Line, query: str) -> str:
        await self._send(line, query)
        reply = await self._answer(line)
        line.refuse_surplus()
        return reply

    async def tell(self, line: Line, command: str) -> None:
        await self._send(line, command)
        if self._answers_settings:
            reply = await self._answer(line)
            if not says(self._acknowledge.strip(), reply):
                hint = "" if self._acknowledge else "; if that is as it should be, give acknowledge"
                raise DeviceError(Failure.GARBLED, f"answered {quoted(reply)} to {command}{hint}")

    async def drop_answer(self, line: Line, command: str) -> None:
        if self._answers_settings or "?" in command:
            await self._answer(line)

    async def _send(self, line: Line, command: str) -> None:
        line.expect_silence()
        line.write(command)
        if self._settings.echo and (before := await line.reply_until(_echo_of(command))):
            raise line.garbled(before)

    async def _answer(self, line: Line) -> str:
        if self._by_pause:
            return await line.reply_until_quiet(self._settings.quiet_s)
        return await (line.reply_until(self._end) if self._end else line.reply())


def _echo_of(command: str) -> "re.Pattern[bytes]":
    return re.compile(re.escape(command.encode()), re.I)
