"""Any instrument that takes lines of text, from command templates in the configuration."""

import re
import string
from functools import partial
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import (
    ACTUATOR_ROLES,
    Channel,
    Input,
    Output,
    PhaseInput,
    Selector,
    SettingError,
    Use,
    WrongInstrumentError,
)
from drivers.visa.scpi import LONGEST_ERROR_QUEUE, LineDriver
from drivers.visa.settings import AnyCase, SettleTime, VisaSettings
from drivers.visa.transport import Framing, quoted

LINE_ENDS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}
METERS = (Role.PHASE_METER, Role.TUNABLE_PHASE_METER)


def _one_line(command: str) -> str:
    if not re.fullmatch("[ -~]+", command := command.strip()):
        raise ValueError("a command is one line of ASCII text")
    return command


Command = Annotated[str, AfterValidator(_one_line)]


class Settings(VisaSettings):
    identity_query: Command = Field(
        "*IDN?", description="Asked on connecting and while idle. Its answer must never change."
    )
    model: str | None = Field(None, description="Text that the identity must hold.")
    setup: tuple[Command, ...] = Field(
        (), description="Commands sent on each new connection. They must move nothing."
    )
    error_query: Command | None = Field(
        "SYST:ERR?", description="Its answer starts with 0 if all is well. `null` if there is none."
    )
    done_query: Command | None = Field(
        None, description="A query, such as `*OPC?`, that is answered once a move is over."
    )
    acknowledge: str | None = Field(
        None, description="The answer to every setting, such as `OK`, if settings are answered."
    )
    line_end: Annotated[Literal["lf", "crlf", "cr"], AnyCase] = Field(
        "lf", description="What ends a command: `lf`, `crlf` or `cr`."
    )
    read: Command | None = Field(None, description="`read` for roles that give none.")
    write: Command | None = Field(None, description="`write` for roles that give none.")
    settle_s: SettleTime = 0.0


class Template:
    """A command with `{channel}` and at most one other field, in the syntax of `str.format`."""

    def __init__(self, key: str, text: str | None, use: Use, field: str | None = None) -> None:
        if text is None:
            raise SettingError(key, f"give the command for this {use.role}, as {key}")
        self._field = field or "value"
        self._channel = use.settings.channel
        try:
            self._text = _one_line(text)
            fields = {name for _, name, _, _ in string.Formatter().parse(text) if name is not None}
            if unknown := fields - {field, "channel"}:
                raise ValueError(f"{{{min(unknown)}}} has no meaning here")
            if field and field not in fields:
                raise ValueError(f"it lacks {{{field}}}")
            if "channel" in fields and self._channel is None:
                raise ValueError("it has {channel}, but no channel is given")
            self.fill("1" if field == "port" else 1.0)
        except (ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
            raise SettingError(key, f'"{text}" cannot be used: {error}') from error

    def fill(self, value: float | str = "") -> str:
        return self._text.format(channel=self._channel, **{self._field: value})

    def target(self) -> str:
        """The command without its value: what it acts on."""
        text = re.sub(rf"{{{self._field}[^}}]*}}", "", self._text).format(channel=self._channel)
        return " ".join(text.upper().lstrip(":").split())


def _reply_pattern(use: Use) -> str:
    form = (use.settings.reply or "{value}").replace("{port}", "{value}").strip()
    if form.count("{value}") != 1:
        raise SettingError("reply", "the form of a reply holds {value} once")
    form = form.replace("{channel}", use.settings.channel or "")
    pieces = {"{value}": r"\s*([^,;]+?)\s*", "{}": ".*?"}
    return "".join(pieces.get(part, re.escape(part)) for part in re.split(r"({value}|{})", form))


class GenericScpi(LineDriver[Settings]):
    settings_model = Settings
    roles = frozenset(Role)
    role_keys = frozenset({"read", "write", "read_level", "tune", "reply"})

    def framing(self) -> Framing:
        cr_only = self.settings.line_end == "cr"
        return Framing(LINE_ENDS[self.settings.line_end], rb"[\r\n]" if cr_only else rb"\n")

    def channel(self, use: Use) -> Channel:
        given, settle_s = use.settings, self.settings.settle_s
        query = Template("read", given.read or self.settings.read, use).fill()
        text = partial(self._text, query, _reply_pattern(use), given.read_s or 0.0)

        def read() -> float:
            return self.number(text())

        if use.role is Role.SWITCH or use.role in ACTUATOR_ROLES:
            field = "port" if use.role is Role.SWITCH else "value"
            setting = Template("write", given.write or self.settings.write, use, field)
            write = partial(self._set, setting, given.move_s or 0.0)
            if use.role in ACTUATOR_ROLES:
                return Output(setting.target(), write, read, settle_s=settle_s)
            if not re.fullmatch("[ -:<-~]+", use.port or ""):
                raise SettingError("", "a port is ASCII text without a semicolon")
            return Selector(setting.target(), write, lambda: _port(text()), settle_s=settle_s)
        if use.role not in METERS:
            return Input(query, read)
        level = Template("read_level", given.read_level, use).fill() if given.read_level else None
        tune = None
        if given.tune or use.role is Role.TUNABLE_PHASE_METER:
            tune = Template("tune", given.tune, use, "frequency_hz")

        def read_phase(frequency_hz: float | None) -> PhaseReading:
            if tune and frequency_hz:
                self._set(tune, given.read_s or 0.0, frequency_hz)
            return PhaseReading(read(), self.number(self._text(level, "(.*)")) if level else None)

        return PhaseInput(query, read_phase)

    def identify(self) -> str:
        return self.parse("[ -~]+", self.line.query(self.settings.identity_query))[0]

    def connect(self) -> str:
        identity = super().connect()
        if (self.settings.model or "").lower() not in identity.lower():
            raise WrongInstrumentError(f"found {quoted(identity)}, not a {self.settings.model}")
        return identity

    def prepare(self) -> None:
        self._first_error()  # left by whoever was here before
        for command in self.settings.setup:
            self._send(command)
            self._confirm(command)

    def _text(self, query: str, pattern: str, work_s: float = 0.0) -> str:
        text = self.parse(pattern, self.line.query(query, work_s))[1]
        self._confirm(query)
        return text

    def _set(self, template: Template, work_s: float, value: float | str) -> None:
        self._send(command := template.fill(value), work_s)
        if self.settings.done_query:
            self.line.query(self.settings.done_query, work_s)
        self._confirm(command)

    def _send(self, command: str, work_s: float = 0.0) -> None:
        if self.settings.acknowledge is None:
            self.line.expect_silence()
            self.line.write(command)
        else:
            self.parse(re.escape(self.settings.acknowledge), self.line.query(command, work_s))

    def _confirm(self, command: str) -> None:
        if error := self._first_error():
            raise DeviceError(Failure.REFUSED, f"reported {quoted(error)} after {command}")

    def _first_error(self) -> str | None:
        """Empties the queue."""
        first = None
        for _ in range(LONGEST_ERROR_QUEUE if self.settings.error_query else 0):
            reply = self.line.query(self.settings.error_query or "")
            if int(self.parse(r"([-+]?\d{1,9})([\s,].*)?", reply)[1]) == 0:
                break
            first = first or reply
        return first


def _port(reply: str) -> str:
    return str(int(reply)) if re.fullmatch(r"\+?[0-9]{1,9}", reply) else reply.strip('"')
