"""The channels that a role's templates describe."""

import math
import re
import time
from dataclasses import dataclass
from functools import partial

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import (
    ACTUATOR_ROLES,
    Channel,
    ChannelError,
    Input,
    Output,
    PhaseInput,
    Selector,
    SettingError,
    Use,
    WrongInstrumentError,
)
from drivers.visa.models.generic_scpi.dialogue import Dialogue, framing_of
from drivers.visa.models.generic_scpi.forms import Reply, Template, says
from drivers.visa.models.generic_scpi.settings import Settings
from drivers.visa.ports import Framing
from drivers.visa.role_keys import LEVEL_KEYS
from drivers.visa.scpi import LONGEST_ERROR_QUEUE, NUMBER, LineDriver, measured, refusal
from drivers.visa.transport import Talk, is_stream, quoted

METERS = (Role.PHASE_METER, Role.TUNABLE_PHASE_METER)
VALUE, I_AND_Q = {"value"}, {"i", "q"}
DONE = ("1", "OK", "DONE", "READY")
POLL_S = 0.02
NO_IDENTITY = "no identity"
_ERROR = re.compile(rf"({NUMBER})([\s,;:].*)?", re.A | re.S)


@dataclass(frozen=True)
class _Question:
    query: str
    reply: Reply


@dataclass
class _Control:
    """Something that is set, and may take time to get there."""

    template: Template
    done_query: str | None
    work_s: float
    key: str  # of the role: what states `work_s`
    unfinished: str | None = None  # the setting that has not been seen to end


class GenericScpi(LineDriver[Settings]):
    settings_model = Settings
    roles = frozenset(Role)
    role_keys = frozenset(
        {"read", "write", "read_level", "level_reply", "tune", "reply", "signed_bits", *LEVEL_KEYS}
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._dialogue = Dialogue(settings)
        self._sign_of_life: _Question | None = None
        self._all_well: str | None = None  # its own words for that, which need no parsing again

    def framing(self) -> Framing:
        return framing_of(self.settings)

    def channel(self, use: Use) -> Channel:
        given, role = use.settings, use.role
        allowed = [VALUE, VALUE | {"level"}, I_AND_Q] if role in METERS else [VALUE]
        allowed += [I_AND_Q] if role is Role.MONITOR else []
        question = _Question(
            Template("read", given.read or self.settings.read, use).fill(),
            Reply("reply", given.reply or "{value}", use, allowed),
        )
        self._sign_of_life = self._sign_of_life or question
        if role is Role.SWITCH:
            return self._selector(use, question)
        if role in ACTUATOR_ROLES:
            return self._output(use, question)
        if given.signed_bits and not question.reply.hexadecimal:
            raise SettingError("signed_bits", "this is for a reply with a field like {value:x}")
        if role in METERS or question.reply.names == I_AND_Q:
            return self._meter(use, question)
        return Input(question.query, partial(self._value, question))

    def greet(self) -> None:
        self.line.advice = self._advice
        self.line.drain(self.settings.quiet_s)
        for command in self.settings.preamble:
            self.line.write(command)
            if not is_stream(self.settings):  # where an answer waits until it is fetched
                self.line.complete(self._dialogue.drop_answer(self.line, command))
            self.line.drain(self.settings.quiet_s)

    def identify(self) -> str:
        if query := self.settings.identity_query:
            reply = self.line.complete(self._ask(query))
            if reply.upper() == query.upper():
                raise WrongInstrumentError(f"sends {query} back; give echo: true")
            return self.parse("[ -~]+", re.sub(r"\s*[\r\n]\s*", " ", reply))[0]
        if question := self._sign_of_life:
            reply = self.line.complete(self._ask(question.query))
            if question.reply.texts(reply) is None:
                raise self.line.garbled(reply)
            return NO_IDENTITY
        raise DeviceError(Failure.DISCONNECTED, "has no identity_query, and no role with a query")

    def connect(self) -> str:
        identity = super().connect()
        if (self.settings.model or "").lower() not in identity.lower():
            raise WrongInstrumentError(f"found {quoted(identity)}, not a {self.settings.model}")
        return identity

    def prepare(self) -> None:
        self.line.complete(self._set_up())

    def _control(self, template: Template, use: Use, work_s: float | None, key: str) -> _Control:
        query = self.settings.done_query
        if query and "{channel}" in query:
            if use.settings.channel is None:
                raise SettingError("channel", "give a channel: done_query has {channel}")
            query = query.replace("{channel}", use.settings.channel)
        return _Control(template, query, work_s or 0.0, key)

    def _selector(self, use: Use, question: _Question) -> Selector:
        if not re.fullmatch("[ -:<-~]+", use.port or ""):
            raise SettingError("", "a port is ASCII text without a semicolon")
        template = Template("write", use.settings.write or self.settings.write, use, "port")
        control = self._control(template, use, use.settings.move_s, "move_s")
        return Selector(
            template.target(),
            partial(self._select, control),
            partial(self._port, control, question),
            settle_s=self.settings.settle_s,
        )

    def _output(self, use: Use, question: _Question) -> Output:
        given = use.settings
        template = Template("write", given.write or self.settings.write, use, "value")
        control = self._control(template, use, given.move_s, "move_s")
        if template.hexadecimal and not given.reply:
            raise SettingError("reply", 'say how it reads back: "{value:x}", or else "{value}"')
        low, high = -math.inf, math.inf
        if template.hexadecimal:
            half = 1 << given.signed_bits - 1 if given.signed_bits else 0
            low, high = -half, half - 1 if half else template.largest_word
        settle_s = self.settings.settle_s if given.settle_s is None else given.settle_s
        return Output(
            template.target(),
            partial(self._move, control, None if settle_s else question),
            partial(self._position, control, question),
            low,
            high,
            step=float(template.whole),
            settle_s=self.settings.settle_s,
        )

    def _meter(self, use: Use, question: _Question) -> PhaseInput:
        given, level, tuner = use.settings, None, None
        if given.read_level:
            if question.reply.names != VALUE:
                raise SettingError("read_level", "the answer to read has the level already")
            level = _Question(
                Template("read_level", given.read_level, use).fill(),
                Reply("level_reply", given.level_reply or "{level}", use, [{"level"}, VALUE]),
            )
        elif given.level_reply:
            raise SettingError("level_reply", "this is for the answer to read_level: give that")
        if given.tune or use.role is Role.TUNABLE_PHASE_METER:
            template = Template("tune", given.tune, use, "frequency_hz")
            tuner = self._control(template, use, given.read_s, "read_s")
        return PhaseInput(question.query, partial(self._phase, question, level, tuner))

    async def _set_up(self) -> None:
        await self._first_error()  # left by whoever was here before
        for command in self.settings.setup:
            await self._dialogue.tell(self.line, command)
            await self._confirm(command)

    async def _value(self, question: _Question) -> float:
        numbers = await self._numbers(question, question.query)
        await self._check_settings()
        return numbers["value"]

    async def _phase(
        self,
        question: _Question,
        level: _Question | None,
        tuner: _Control | None,
        frequency_hz: float | None,
    ) -> PhaseReading:
        if tuner and frequency_hz:
            await self._confirm(await self._set(tuner, frequency_hz))
        numbers = await self._numbers(question, question.query)
        if level:
            (numbers["level"],) = (await self._numbers(level, level.query)).values()
        await self._check_settings()
        if "value" in numbers:
            return PhaseReading(numbers["value"], numbers.get("level"))
        if not (amplitude := math.hypot(numbers["i"], numbers["q"])):
            raise DeviceError(Failure.NO_SIGNAL, "I and Q are both zero")
        phase_deg = math.degrees(math.atan2(numbers["q"], numbers["i"]))
        return PhaseReading(phase_deg, 20 * math.log10(amplitude))

    async def _move(self, control: _Control, then: _Question | None, value: float) -> float | None:
        await self._check_settings()
        command = await self._set(control, value)
        if then:  # the read-back's look at the error queue serves the setting too
            return (await self._numbers(then, command))["value"]
        await self._confirm(command)
        return None

    async def _select(self, control: _Control, port: str) -> None:
        await self._check_settings()
        await self._confirm(await self._set(control, port))

    async def _position(self, control: _Control, question: _Question) -> float:
        await self._await_rest(control)
        return await self._value(question)

    async def _port(self, control: _Control, question: _Question) -> str:
        await self._await_rest(control)
        if question.reply.hexadecimal:
            return f"{await self._value(question):.0f}"
        reply = await self._ask(question.query)
        if (texts := question.reply.texts(reply)) is None:
            raise self.line.garbled(reply)
        await self._confirm(question.query)
        await self._check_settings()
        port = texts[0]
        return str(int(port)) if re.fullmatch(r"\+?[0-9]{1,9}", port) else port.strip('"')

    async def _set(self, control: _Control, value: float | str) -> str:
        command = control.template.fill(value)
        control.unfinished = control.done_query and command
        await self._dialogue.tell(self.line, command)
        if control.unfinished:
            await self._await_rest(control)
        return command

    async def _await_rest(self, control: _Control) -> None:
        """A position that is read on the way would pass for one that holds."""
        if not (control.unfinished and control.done_query):
            return
        give_up_s = time.monotonic() + control.work_s + self.settings.timeout_s
        wanted = [self.settings.done_reply] if self.settings.done_reply else DONE
        while True:
            reply = await self._ask(control.done_query)
            if any(says(form, reply) for form in wanted):
                control.unfinished = None
                return
            if time.monotonic() > give_up_s:
                await self._confirm(control.unfinished)
                raise ChannelError(
                    Failure.TIMEOUT,
                    f"still answers {quoted(reply)} to {control.done_query} after "
                    f"{control.unfinished}; if it is only slow, raise the role's {control.key}, "
                    "and if that means done, give it as done_reply",
                )
            await self.line.pause(POLL_S)

    def _ask(self, query: str) -> Talk[str]:
        return self._dialogue.ask(self.line, query)

    def _advice(self) -> str:
        """The keys that would mend a silence, other than the times."""
        query = self.line.command
        if self.line.in_mid_reply:
            return "; if that is all of it, see reply_end, prompt and echo"
        if query == self.settings.error_query:
            return "; if it has no such query, give error_query: null"
        if query == self.settings.identity_query:
            return "; see identity_query, line_end and preamble"
        return ""

    async def _numbers(self, question: _Question, cause: str) -> dict[str, float]:
        """`cause` is the command that an entry in the error queue is laid to."""
        reply = await self._ask(question.query)
        if (numbers := question.reply.numbers(reply)) is None:
            raise self.line.garbled(reply)
        error = await self._first_error()
        for number in numbers.values():
            measured(number)  # says more than the entry that may come with such a marker
        if error:
            raise refusal(error, cause)
        return numbers

    async def _check_settings(self) -> None:
        for query, wanted in self.settings.expect.items():
            if not says(wanted, reply := await self._ask(query)):
                raise DeviceError(
                    Failure.REFUSED, f"answered {quoted(reply)} to {query}, and expect has {wanted}"
                )

    async def _confirm(self, command: str) -> None:
        if error := await self._first_error():
            raise refusal(error, command)

    async def _first_error(self) -> str | None:
        """Empties the queue. Its answer also shows that the replies are in step."""
        first = None
        for _ in range(LONGEST_ERROR_QUEUE if self.settings.error_query else 0):
            reply = await self._ask(self.settings.error_query or "")
            if reply == self._all_well or self._is_no_error(reply):
                self._all_well = reply
                break
            first = first or reply
        return first

    def _is_no_error(self, reply: str) -> bool:
        if self.settings.no_error:
            return says(self.settings.no_error, reply)
        if entry := _ERROR.fullmatch(reply):
            return not float(entry[1])
        raise self.line.garbled(reply)
