"""Bases for drivers that talk over a `Line`, in SCPI or otherwise."""

import re
from typing import ClassVar, TypeVar

from drivers.roles import DeviceError, Failure
from drivers.visa.addresses import canonical, resolved
from drivers.visa.driver import Driver, WrongInstrumentError
from drivers.visa.ports import Framing
from drivers.visa.settings import InstrumentSettings, VisaSettings
from drivers.visa.transport import Line, on_serial_line, quoted

V = TypeVar("V", bound=VisaSettings)

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # float() would also take "nan" and "1_0"
OVERLOAD = 9.9e37
NOT_A_NUMBER = 9.91e37
LONGEST_ERROR_QUEUE = 100


def measured(value: float) -> float:
    """Refuse SCPI's markers, which look like numbers."""
    if value == NOT_A_NUMBER:
        raise DeviceError(Failure.NO_SIGNAL, "has no signal to measure")
    if not abs(value) < OVERLOAD:
        raise DeviceError(Failure.OUT_OF_RANGE, "its input is overloaded")
    return value


def refusal(error: str, command: str) -> DeviceError:
    return DeviceError(Failure.REFUSED, f"reported {quoted(error)} after {command}")


class LineDriver(Driver[V]):
    """An instrument behind a VISA resource."""

    settings_model: ClassVar[type[InstrumentSettings]] = VisaSettings
    model: ClassVar[str] = ""
    """A regular expression for the start of the model's name in the identity."""
    description: ClassVar[str] = ""
    """The models in words, for the message that another one was found."""

    def __init__(self, settings: V) -> None:
        super().__init__(settings)
        self.line = Line(settings, self.framing())
        self.found_model = ""

    def framing(self) -> Framing:
        return Framing()

    def greet(self) -> None:
        """Send what must come before the identity can be asked. It may be the wrong instrument."""

    def connect(self) -> str:
        self.line = Line(self.settings, self.framing())
        self.line.open()
        self.greet()
        identity = self.identify()
        # A serial line keeps a late reply across the reopening, and it may have come first.
        if on_serial_line(self.settings):
            self.line.drain()
            if self.identify() != identity:
                raise self.line.garbled(identity)
        fields = [field.strip() for field in identity.split(",")]
        if self.model and not any(re.match(self.model, text, re.I) for text in fields[1:2]):
            raise WrongInstrumentError(
                f"found {quoted(identity)}, but {self.settings.driver} drives {self.description}"
            )
        self.found_model = "".join(fields[1:2]).upper()
        wanted = self.settings.serial_number
        if wanted and wanted.lower() not in re.split(r"s/n|[,/\s=]+", identity.lower()):
            raise WrongInstrumentError(f"found {quoted(identity)}, not serial number {wanted}")
        return identity

    def disconnect(self) -> None:
        self.line.abort()  # or VXI-11 would wait seconds for an answer to its farewell
        self.line.close()

    def close(self) -> None:
        self.line.close()

    def abort(self) -> None:
        self.line.abort()

    def due_s(self) -> float:
        return self.line.due_s

    def address(self) -> str:
        address, gpib = canonical(self.settings.resource), self.settings.gpib_address
        return address if gpib is None else f"{address} GPIB {gpib}"

    def places(self) -> set[str]:
        """An adapter's instruments all belong to whoever has the adapter."""
        return resolved(canonical(self.settings.resource))

    def parse(self, pattern: str, reply: str) -> re.Match[str]:
        """Match a whole reply, or fail."""
        if match := re.fullmatch(pattern, reply, re.I | re.A):
            return match
        raise self.line.garbled(reply)

    def number(self, reply: str) -> float:
        return measured(float(self.parse(NUMBER, reply.strip())[0]))


class ScpiDriver(LineDriver[V]):
    """An instrument with `*IDN?` and an error queue."""

    def identify(self) -> str:
        return self.parse(r"[A-Z][ -~]*(,[ -~]*){3}", self.line.query("*IDN?"))[0]

    def prepare(self) -> None:
        self.errors()  # left by whoever was here before

    def send(self, *commands: str) -> None:
        """Send settings, and fail unless the instrument has taken them."""
        for command in commands:
            self.line.expect_silence()
            self.line.write(command)
            self.confirm(command)

    def ask(self, query: str, work_s: float = 0.0) -> str:
        """Query, then read the error queue, which also shows that the replies are in step."""
        reply = self.line.query(query, work_s)
        self.confirm(query)
        return reply

    def ask_number(self, query: str, work_s: float = 0.0) -> float:
        reply = self.line.query(query, work_s)
        self.parse(NUMBER, reply)
        self.confirm(query)
        return self.number(reply)

    def wait(self, work_s: float, query: str = "*OPC?") -> None:
        """Wait until the instrument has done what it was told."""
        self.parse(r"\+?1", self.line.query(query, work_s))

    def confirm(self, commands: str) -> None:
        if errors := self.errors():
            raise refusal(errors[0], commands)
        self.line.command = commands  # whose answer is yet to be parsed

    def errors(self, query: str = "SYST:ERR?") -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        while len(errors) < LONGEST_ERROR_QUEUE:
            entry = self.parse(r"([-+]?\d{1,9})\s*,.*", self.line.query(query))
            if int(entry[1]) == 0:
                break
            errors.append(entry[0])
        return errors
