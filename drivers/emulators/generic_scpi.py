"""A site's own board, which knows the commands that its configuration names and no others."""

import cmath
import math
import random
import re
from collections import deque
from collections.abc import Awaitable, Callable

from drivers.emulators.instrument import Command, Emulator, Register, reportable, require_signal
from drivers.emulators.scpi import QUEUE_LENGTH
from drivers.emulators.signals import Input
from drivers.emulators.syntax import NOT_A_NUMBER, OVERLOAD, ScpiError
from drivers.emulators.templates import (
    SKIPPED_TEXT,
    compile_command,
    for_channel,
    literal,
    number_in,
    render_reply,
)
from drivers.roles import Actuator, DeviceError, Failure, Switch
from drivers.visa.models.generic_scpi.settings import Settings
from drivers.visa.settings import RoleSettings

Handler = Callable[..., Awaitable[str | None]]
POWER_ON_HZ = 10e6
ENDS = {"lf": "\n", "crlf": "\r\n", "cr": "\r", "none": ""}


class GenericScpi(Emulator):
    """Until it has had its `setup` commands, every reading is the not-a-number marker."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.errors: deque[ScpiError] = deque(maxlen=QUEUE_LENGTH)
        self.ends_at_cr = settings.line_end == "cr"
        if settings.line_end == "none":
            self.command_end = r"\Z"  # whatever comes in one piece
        self._settings = settings
        self._awaited = set(settings.setup)
        self._commands: list[tuple[re.Pattern[str], Handler, bool]] = []
        self._at_power_on: list[Callable[[], Awaitable[None]]] = []
        self._on_plain(
            settings.identity_query,
            lambda: f"phaseref,{settings.model or 'board'},{self.serial_number},1",
        )
        self._on_plain(settings.error_query, self._next_error)
        for query, answer in settings.expect.items():
            self._on_plain(query, _saying(answer))
        for command in (*settings.preamble, *settings.setup):
            self._add_setup(command)

    def leave_used(self, chance: random.Random) -> None:
        self.errors.extend([ScpiError(-113)] * chance.randrange(3))

    def add_sensor(self, sensor: Input, role: RoleSettings) -> None:
        def answering(form: str | None, default: str) -> Handler:
            template = for_channel(form or default, role.channel)
            alias = {"value": "level"} if default == "{level}" else {}

            async def answer() -> str:
                values = await self._measure(
                    sensor, role, "{level" in template or "{i" in template or bool(alias)
                )
                values |= {name: values[other] for name, other in alias.items()}
                return render_reply(template, values, role.signed_bits)

            return answer

        self._add_role(role)
        self._on(role.read, role, answering(role.reply, "{value}"))
        self._on(role.read_level, role, answering(role.level_reply, "{level}"))
        self._on(role.tune, role, lambda text: sensor.tune(number_in(role.tune, text)))
        if role.tune:
            self._at_power_on.append(lambda: sensor.tune(POWER_ON_HZ))

    def add_actuator(self, actuator: Actuator, role: RoleSettings) -> None:
        register = Register(actuator)

        async def move(text: str, *_: str) -> None:
            if abs(setting := number_in(role.write, text, role.signed_bits)) >= OVERLOAD:
                raise ScpiError(-222)
            await register.write(setting)

        self._add_control(role, register.read, move)
        self._at_power_on.append(lambda: register.write(0.0))

    def add_switch(self, switch: Switch, role: RoleSettings) -> None:
        async def select(port: str, *_: str) -> None:
            if port not in switch.spec.routes and re.search(r":\d*[dxX]}", role.write or ""):
                port = f"{number_in(role.write, port):.0f}"
            if port not in switch.spec.routes:
                raise ScpiError(-224)
            await switch.select(port)

        self._add_control(role, switch.route, select)
        self._at_power_on.append(lambda: switch.select(switch.spec.routes[0]))

    def _add_control(
        self, role: RoleSettings, read: Callable[[], Awaitable[object]], write: Handler
    ) -> None:
        template = for_channel(role.reply or "{value}", role.channel)

        async def answer() -> str:
            return render_reply(template, {"value": await read()}, role.signed_bits)

        self._add_role(role)
        self._on(role.read, role, answer)
        self._on(role.write, role, write, moves=True)

    def _add_role(self, role: RoleSettings) -> None:
        if query := self._settings.done_query:
            query = query.replace("{channel}", role.channel or "")
            self._on_plain(query, _saying(self._settings.done_reply or "1"))

    async def _measure(
        self, sensor: Input, role: RoleSettings, may_be_weak: bool
    ) -> dict[str, object]:
        try:
            if self._awaited:
                raise DeviceError(Failure.NO_SIGNAL, "it has not been set up")
            value, level_db = await sensor.measure()
            if not may_be_weak:
                require_signal(level_db)
        except DeviceError as error:
            marker = OVERLOAD if reportable(error) is Failure.OUT_OF_RANGE else NOT_A_NUMBER
            return dict.fromkeys(("value", "level", "i", "q"), marker)
        amplitude = 10 ** ((level_db or 0.0) / 20)
        level = amplitude if role.level_unit == "volts" else level_db or 0.0
        full_scale = 1 << role.signed_bits - 2 if role.signed_bits else 1
        point = cmath.rect(amplitude * full_scale, math.radians(value))
        if re.search(r"{(value|phase):\d*[xX]}", role.reply or "") and not role.signed_bits:
            value += (value < 0) * 360 / abs(role.scale or 1.0)  # a phase word counts a whole turn
        return {
            "value": float(value),
            "level": (level - role.level_offset) / role.level_scale,
            "i": point.real,
            "q": point.imag,
        }

    def _on(
        self, template: str | None, role: RoleSettings, handler: Handler, *, moves: bool = False
    ) -> None:
        if template:
            pattern = compile_command(for_channel(template, role.channel))
            self._commands.append((pattern, handler, moves))

    def _on_plain(self, command: str | None, answer: Callable[[], str | None]) -> None:
        async def handle() -> str | None:
            return answer()

        if command:
            self._commands.append((compile_command(literal(command)), handle, False))

    def _add_setup(self, command: str) -> None:
        def accept() -> str | None:
            self._awaited.discard(command)
            return "1" if "?" in command else None

        self._on_plain(command, accept)

    def _next_error(self) -> str:
        if self.errors:
            return str(self.errors.popleft())
        return _saying(self._settings.no_error or '0,"No error"')()

    async def _answer(self, command: Command) -> str:
        settings = self._settings
        try:
            reply = await self._execute(command)
            reply = settings.acknowledge if reply is None else reply
        except ScpiError as error:
            command.error, reply = str(error), None
            self.errors.append(error)
        line_end = ENDS[settings.line_end] or "\r\n"
        end = settings.reply_end or ("cr" if self.ends_at_cr else "lf")
        if not settings.reply_end and settings.line_end == "crlf":
            end = "crlf"
        text = command.text + line_end if settings.echo else ""
        if reply is not None and reply != settings.prompt:
            text += ("" if reply == end else reply) + ENDS.get(end.lower(), _saying(end)())
        return text + _saying(settings.prompt or "")()

    async def _execute(self, command: Command) -> str | None:
        for pattern, handler, moves in self._commands:
            if match := pattern.fullmatch(command.text.strip()):
                command.moves = moves
                try:
                    return await handler(*match.groups())
                except DeviceError as error:
                    reportable(error)
                    raise ScpiError(-200) from error
        raise ScpiError(-113)

    async def _power_on(self) -> None:
        self.errors.clear()
        self._awaited = set(self._settings.setup)
        for reset in self._at_power_on:
            await reset()


def _saying(form: str) -> Callable[[], str]:
    return lambda: form.replace("{}", SKIPPED_TEXT)
