"""A site's own board, which knows the commands that its configuration names and no others."""

import re
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from drivers.emulators.instrument import Command, Emulator, Register, reportable, sample
from drivers.emulators.scpi import QUEUE_LENGTH
from drivers.emulators.syntax import NOT_A_NUMBER, OVERLOAD, ScpiError
from drivers.emulators.templates import compile_command, literal, render_reply
from drivers.roles import Actuator, DeviceError, Failure, Sensor, Switch, TunablePhaseMeter

Handler = Callable[..., Awaitable[str | None]]
POWER_ON_HZ = 10e6


class GenericScpi(Emulator):
    """Until it has had its `setup` commands, every reading is the not-a-number marker."""

    def __init__(
        self,
        identity_query: str = "*IDN?",
        model: str | None = None,
        setup: Sequence[str] = (),
        error_query: str | None = "SYST:ERR?",
        done_query: str | None = None,
        acknowledge: str | None = None,
        line_end: str = "lf",
    ) -> None:
        super().__init__()
        self.ends_at_cr = line_end == "cr"
        self._terminator = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}[line_end]
        self.errors: deque[ScpiError] = deque(maxlen=QUEUE_LENGTH)
        self._acknowledge = acknowledge
        self._setup = frozenset(setup)
        self._awaited = set(setup)
        self._commands: list[tuple[re.Pattern[str], Handler, bool]] = []
        self._at_power_on: list[Callable[[], Awaitable[None]]] = []
        self._on_plain(
            identity_query, lambda: f"phaseref,{model or 'board'},{self.serial_number},1"
        )
        if error_query:
            self._on_plain(error_query, self._next_error)
        if done_query:
            self._on_plain(done_query, lambda: "1")
        for command in setup:
            self._add_setup(command)

    def _on(self, command: str | None, handler: Handler, *, moves: bool = False) -> None:
        if command:
            self._commands.append((compile_command(command), handler, moves))

    def _on_plain(self, command: str, answer: Callable[[], str | None]) -> None:
        async def handle() -> str | None:
            return answer()

        self._on(literal(command), handle)

    def _add_setup(self, command: str) -> None:
        def accept() -> str | None:
            self._awaited.discard(command)
            return "1" if "?" in command else None

        self._on_plain(command, accept)

    def add_sensor(self, sensor: Sensor, read: str, reply: str = "{value}") -> None:
        async def answer() -> str:
            value = Failure.NO_SIGNAL if self._awaited else await sample(sensor)
            if isinstance(value, Failure):
                value = OVERLOAD if value is Failure.OUT_OF_RANGE else NOT_A_NUMBER
            return render_reply(reply, float(value))

        self._on(read, answer)

    def add_meter(self, meter: TunablePhaseMeter, read_level: str | None, tune: str | None) -> None:
        """The commands that a phase meter has beyond a sensor's."""

        async def level() -> str:
            try:
                return str((await meter.read_phase()).level_db or 0.0)
            except DeviceError as error:
                reportable(error)
                return str(NOT_A_NUMBER)

        self._on(read_level, level)
        self._on(tune, lambda text, *_: meter.tune(float(text)))
        if tune:
            self._at_power_on.append(lambda: meter.tune(POWER_ON_HZ))

    def add_actuator(
        self, actuator: Actuator, write: str, read: str | None, reply: str = "{value}"
    ) -> None:
        register = Register(actuator)

        async def move(text: str, *_: str) -> None:
            if abs(float(text)) >= OVERLOAD:
                raise ScpiError(-222)
            await register.write(float(text))

        async def answer() -> str:
            return render_reply(reply, float(await register.read()))

        self._on(read, answer)
        self._on(write, move, moves=True)
        self._at_power_on.append(lambda: register.write(0.0))

    def add_switch(
        self, switch: Switch, write: str, read: str | None, reply: str = "{port}"
    ) -> None:
        async def select(port: str, *_: str) -> None:
            if port not in switch.spec.routes:
                raise ScpiError(-224)
            await switch.select(port)

        async def answer() -> str:
            return render_reply(reply, str(await switch.route()))

        self._on(read, answer)
        self._on(write, select, moves=True)
        self._at_power_on.append(lambda: switch.select(switch.spec.routes[0]))

    def _next_error(self) -> str:
        return str(self.errors.popleft()) if self.errors else '0,"No error"'

    async def _answer(self, command: Command) -> str:
        try:
            reply = await self._execute(command)
        except ScpiError as error:
            command.error = str(error)
            self.errors.append(error)
            return ""
        reply = self._acknowledge if reply is None else reply
        return "" if reply is None else reply + self._terminator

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
        self._awaited = set(self._setup)
        for reset in self._at_power_on:
            await reset()
