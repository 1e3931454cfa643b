"""The configuration of instruments, and of the roles that they fill in a link.

    instruments:
      vna: {driver: rs-znb, resource: "TCPIP0::vna.lab::5025::SOCKET", if_bandwidth_hz: 100}
      bias: {driver: yokogawa-gs200, resource: "GPIB0::7::INSTR", library: "@ivi"}
      plant: {driver: epics-pv}

    roles:                                      # of one link
      meter: vna                                # short for {instrument: vna}
      tap: {instrument: vna, channel: S31, noise: 0.002}
      shared: {instrument: vna, via: {instrument: rf, channel: A, port: 2}}
      detector: {instrument: dmm, scale: -100, offset: 90}        # degrees = volts × -100 + 90
      shifter:                                  # from a voltage source: [volts, degrees]
        {instrument: bias, calibration: [[0, 0], [5, 190], [10, 400]], settle_s: 0.01}
      crossbar: {instrument: optical, channel: 1, routes: {bar: 1, cross: 2}}
      tree:                                     # routes through several switches
        instrument: optical
        routes:
          B01: [{channel: 1, port: 1}, {channel: 2, port: 1}]
          B05: [{channel: 1, port: 2}, {instrument: optical2, port: 1}]
      fine:                                     # generic-scpi
        {instrument: board, write: "DEL {value:.4f}", read: "DEL?", range: [0, 35], step: 0.01}
      thermometer: {instrument: plant, pv: "TUNNEL:Temp"}
      gate: {instrument: plant, pv: "RING:BeamOn", gap_s: 20}     # a plain on/off signal

Every model also accepts its numbers as text.
"""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

ADAPTERS = "TCPIP0::host::1234::SOCKET or ASRL/dev/ttyUSB0::INSTR"


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)
SettleTime = Annotated[float, Field(ge=0, le=600, description="The wait after a move.")]


class _Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class InstrumentSettings(_Model):
    """One entry of `instruments:`. Each driver adds its own keys in a subclass."""

    driver: Annotated[str, AnyCase] = Field(description="The driver's name.")
    resource: str = Field(description="Where the instrument is.")
    timeout_s: float = Field(
        2.0, gt=0, le=600, description="How late an answer may be, beyond the work's own time."
    )


class VisaSettings(InstrumentSettings):
    """An instrument behind a VISA resource."""

    resource: str = Field(description="VISA resource, such as `TCPIP0::host::5025::SOCKET`.")
    library: str = Field(
        "@py", description="VISA library: `@py`, `@ivi` for the vendor's, or a path to one."
    )
    serial_number: str | None = Field(
        None, description="If given, an instrument whose identity lacks it is refused."
    )
    baud_rate: int | None = Field(
        None, gt=0, description="Serial lines only. By default the model's factory setting."
    )
    serial_format: str | None = Field(
        None,
        pattern=r"^[5-8][NEOneo][12]$",
        description="Data bits, parity and stop bits, such as `8N1`. By default the model's.",
    )

    gpib_address: int | None = Field(
        None,
        ge=0,
        le=30,
        description="Its address behind a Prologix adapter. `resource` is then the adapter's "
        "socket or serial port, which other instruments may share.",
    )

    @field_validator("gpib_address")
    @classmethod
    def _has_an_adapter(cls, address: int | None, info: ValidationInfo) -> int | None:
        resource = info.data.get("resource", "ASRL").upper()
        if address is not None and not (resource.startswith("ASRL") or "::SOCKET" in resource):
            raise ValueError(f"this is for a Prologix adapter, whose resource is {ADAPTERS}")
        return address

    @field_validator("resource")
    @classmethod
    def _is_a_resource(cls, resource: str) -> str:
        from pyvisa import rname

        resource = resource.strip()
        if resource.upper().startswith("PRLGX"):
            raise ValueError(f"write a Prologix adapter as {ADAPTERS}, and give gpib_address")
        # A vendor's library also knows aliases, which are single words.
        if resource.isidentifier():
            return resource
        try:
            rname.parse_resource_name(resource)
        except ValueError:
            raise ValueError(
                f'"{resource}" is not a VISA resource; write one like TCPIP0::host::5025::SOCKET, '
                "TCPIP0::host::inst0::INSTR, ASRL/dev/ttyUSB0::INSTR or GPIB0::7::INSTR"
            ) from None
        return resource


class Throw(_Model):
    """The position of one switch in a route."""

    instrument: str | None = Field(None, description="The switch. By default the role's.")
    channel: str | None = Field(
        None, description="Which of its switches. By default the role's, on the role's instrument."
    )
    port: str = Field(description="The port that is connected to the common one.")


def _as_throws(value: object) -> object:
    throws = value if isinstance(value, list | tuple) else [value]
    return [{"port": throw} if isinstance(throw, str | int) else throw for throw in throws]


Route = Annotated[
    tuple[Throw, ...],
    BeforeValidator(_as_throws, json_schema_input_type=str | int | Throw | list[Throw]),
    Field(min_length=1),
]


class RoleSettings(_Model):
    """One entry of a link's `roles:`. A bare name is short for `{instrument: NAME}`.

    Keys without a unit are in the role's: degrees, dB, dBm, ps, °C or percent.
    """

    instrument: str = Field(description="A name under `instruments:`.")
    channel: str | None = Field(None, description="The input, output or switch of the instrument.")
    frequency_hz: float | None = Field(
        None, gt=0, description="The frequency at the instrument, if it is not the link's."
    )

    scale: float | None = Field(
        None, description="The role's value is the instrument's × `scale` + `offset`."
    )
    offset: float = Field(0.0, description="See `scale`.")
    calibration: tuple[tuple[float, float], ...] | None = Field(
        None,
        min_length=2,
        description="In place of `scale`: pairs of [instrument's value, role's value], joined by "
        "straight lines. It must rise or fall throughout.",
    )
    range: tuple[float, float] | None = Field(
        None, description="[low, high]: an actuator's limits, or a sensor's believable readings."
    )
    noise: float | None = Field(None, ge=0, description="A sensor's rms noise on a steady input.")
    step: float | None = Field(
        None,
        ge=0,
        description="The smallest change of value. A move must read back within ¾ of it.",
    )
    settle_s: float | None = Field(
        None, ge=0, le=600, description="The wait after a move, or after switching to `via`."
    )
    read_s: float | None = Field(
        None, ge=0, description="The longest that a reading takes. By default the driver's figure."
    )
    move_s: float | None = Field(
        None,
        ge=0,
        description="The longest that a move takes, settling included. By default the driver's.",
    )

    routes: dict[str, Route] = Field(
        default_factory=dict,
        description="A switch's routes by name: each a port, or a list of "
        "`{instrument, channel, port}`.",
    )
    via: Route | None = Field(
        None,
        description="Switches to set before each reading, as `{instrument, channel, port}` or a "
        "list of them, so that links can share a meter.",
    )

    gap_s: float | None = Field(
        None,
        gt=0,
        description="For a gate that is an on/off signal: the beam-free time that is guaranteed "
        "whenever it shows no beam. Without it, the gate's value is the seconds that are left.",
    )
    beam_when: Annotated[Literal["high", "low"], AnyCase] = Field(
        "high", description="The side of `threshold` on which an on/off gate means beam."
    )
    threshold: float = Field(0.5, description="Divides an on/off gate's high from its low.")

    read: str | None = Field(
        None, description="`generic-scpi`: the query for the value. It may hold `{channel}`."
    )
    write: str | None = Field(
        None, description="`generic-scpi`: the setting, with `{value}` or a switch's `{port}`."
    )
    read_level: str | None = Field(
        None, description="`generic-scpi`: the query for a phase meter's level."
    )
    tune: str | None = Field(
        None, description="`generic-scpi`: the command that tunes a meter to `{frequency_hz}`."
    )
    reply: str | None = Field(
        None,
        description="`generic-scpi`: the form of the answer to `read`, such as `PH={value} deg`. "
        "A phase meter's may also hold `{level}`, or `{i}` and `{q}` in place of `{value}`.",
    )
    level_reply: str | None = Field(
        None, description="`generic-scpi`: the form of the answer to `read_level`, with `{level}`."
    )
    signed_bits: int | None = Field(
        None,
        ge=2,
        le=52,
        description="`generic-scpi`: hexadecimal words are two's complement, of so many bits.",
    )

    level_scale: float = Field(
        1.0, description="A phase meter's level is the instrument's × this + `level_offset`."
    )
    level_offset: float = Field(0.0, description="See `level_scale`.")
    level_unit: Annotated[Literal["db", "volts"], AnyCase] = Field(
        "db", description="Whether that level is in `db`, or an amplitude in `volts`."
    )

    pv: str | None = Field(None, description="`epics-pv`: the PV that is read, or written.")
    readback_pv: str | None = Field(
        None, description="`epics-pv`: an actuator's read-back, if it is not `pv`."
    )
    motor: str | None = Field(
        None, description="`epics-pv`: in place of `pv`, a motor record that is the actuator."
    )
    level_pv: str | None = Field(None, description="`epics-pv`: a phase meter's level.")
    max_age_s: float | None = Field(
        None, gt=0, description="`epics-pv`: a reading whose time stamp stands still longer fails."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, value: Any) -> Any:
        return {"instrument": value} if isinstance(value, str) else value

    @field_validator("scale", "level_scale")
    @classmethod
    def _is_not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("a scale of 0 would hide every change")
        return scale

    @field_validator("range")
    @classmethod
    def _rises(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and limits[0] >= limits[1]:
            raise ValueError("write [low, high], with low below high")
        return limits

    @field_validator("calibration")
    @classmethod
    def _is_monotonic(
        cls, points: tuple[tuple[float, float], ...] | None
    ) -> tuple[tuple[float, float], ...] | None:
        if points is None:
            return None
        points = tuple(sorted(points))
        rising = points[-1][1] > points[0][1]
        for (x0, y0), (x1, y1) in pairwise(points):
            if x0 == x1 or y0 == y1 or (y1 > y0) != rising:
                raise ValueError(
                    f"the curve must rise or fall throughout, but does not from "
                    f"[{x0:g}, {y0:g}] to [{x1:g}, {y1:g}]"
                )
        return points

    @model_validator(mode="after")
    def _has_one_conversion(self) -> "RoleSettings":
        if self.calibration and (self.scale is not None or self.offset):
            raise ValueError("give either calibration, or scale and offset")
        return self
