"""For each driver's name: what its instrument offers, and how to build the emulator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from drivers.emulators.colby_pdl100a import ColbyPdl100a
from drivers.emulators.generic_scpi import GenericScpi
from drivers.emulators.gp_mdl002 import GpMdl002
from drivers.emulators.instrument import Emulator
from drivers.emulators.keysight_344xx import Keysight344xx
from drivers.emulators.keysight_33500 import Keysight33500
from drivers.emulators.keysight_53230a import Keysight53230a
from drivers.emulators.keysight_ena import CopperMountain, KeysightEna
from drivers.emulators.keysight_n773x import KeysightN773x
from drivers.emulators.keysight_pna import KeysightPna
from drivers.emulators.lakeshore_336 import LakeShore336
from drivers.emulators.minicircuits_rc import MiniCircuitsRc
from drivers.emulators.minicircuits_rcdat import MiniCircuitsRcdat
from drivers.emulators.novatech_409b import Novatech409b
from drivers.emulators.oz_odl650 import OzOdl650
from drivers.emulators.rs_nrp import RsNrp
from drivers.emulators.rs_znb import RsZnb
from drivers.emulators.signals import Drive, Input
from drivers.emulators.srs_lock_in import Sr830, Sr865
from drivers.emulators.standins import IdealActuator, IdealSwitch
from drivers.emulators.switching import Pole
from drivers.emulators.yokogawa_gs200 import YokogawaGs200
from drivers.roles import Actuator
from drivers.visa.settings import RoleSettings

NOVATECH_CLOCK_HZ = 429_496_729.6  # at which a frequency word counts 0.1 Hz
GENERIC = "generic-scpi"


@dataclass
class Terminals:
    """What is plugged into one instrument, by channel."""

    settings: Any  # the driver's own subclass of InstrumentSettings
    serial: bool
    inputs: dict[str, Input] = field(default_factory=dict)
    outputs: dict[str, Drive] = field(default_factory=dict)
    poles: dict[str, Pole] = field(default_factory=dict)
    templates: dict[str, RoleSettings] = field(default_factory=dict)  # generic-scpi only

    @property
    def input(self) -> Input:
        """Of an instrument that has one."""
        return next(iter(self.inputs.values()), Input())

    @property
    def output(self) -> Actuator:
        return next(iter(self.outputs.values()), IdealActuator())


@dataclass(frozen=True)
class Model:
    """Each tuple holds the channels of that kind, the default first."""

    build: Callable[[Terminals], Emulator]
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    poles: tuple[str, ...] = ()
    ports: tuple[str, ...] = ()
    reads_phase: bool = False  # and nothing else, so that a monitor's ps reach it as degrees


def _tones(
    wired: Terminals, clock_ratio: float = 1.0
) -> tuple[dict[int, Actuator], dict[int, float]]:
    drives = {int(channel): drive for channel, drive in wired.outputs.items()}
    frequencies_hz = {n: d.frequency_hz * clock_ratio for n, d in drives.items() if d.frequency_hz}
    return dict(drives), frequencies_hz


def _novatech(wired: Terminals) -> Emulator:
    return Novatech409b(*_tones(wired, NOVATECH_CLOCK_HZ / wired.settings.system_clock_hz))


def _generator(wired: Terminals) -> Emulator:
    outputs, frequencies_hz = _tones(wired)
    fast = any(frequency_hz > 30e6 for frequency_hz in frequencies_hz.values())
    return Keysight33500(outputs, frequencies_hz, "33622A" if fast else "33522B")


def _optical_switch(wired: Terminals) -> Emulator:
    slots = {int(slot): pole for slot, pole in wired.poles.items()}
    return KeysightN773x(slots or {1: IdealSwitch(4)})


def _generic(wired: Terminals) -> Emulator:
    board = GenericScpi(wired.settings)
    for key, role in wired.templates.items():
        if key in wired.inputs:
            board.add_sensor(wired.inputs[key], role)
        elif key in wired.outputs:
            board.add_actuator(wired.outputs[key], role)
        else:
            board.add_switch(wired.poles[key], role)
    return board


def _numbers(first: int, last: int) -> tuple[str, ...]:
    return tuple(map(str, range(first, last + 1)))


ONE = ("1",)
S_PARAMETERS = tuple(dict.fromkeys(["S21", *(f"S{i}{j}" for i in "1234" for j in "1234")]))
LAKE_SHORE_INPUTS = (*"ABCD", *(card + n for card in "CD" for n in _numbers(1, 5)))
MODELS = {
    "rs-znb": Model(lambda wired: RsZnb(wired.inputs), inputs=S_PARAMETERS, reads_phase=True),
    "keysight-pna": Model(
        lambda wired: KeysightPna(wired.inputs), inputs=S_PARAMETERS, reads_phase=True
    ),
    "keysight-ena": Model(
        lambda wired: KeysightEna(wired.inputs), inputs=S_PARAMETERS, reads_phase=True
    ),
    "copper-mountain": Model(
        lambda wired: CopperMountain(wired.inputs), inputs=S_PARAMETERS, reads_phase=True
    ),
    "srs-sr830": Model(
        lambda wired: Sr830(wired.input, wired.settings.gpib_address is not None),
        inputs=ONE,
        reads_phase=True,
    ),
    "srs-sr865": Model(lambda wired: Sr865(wired.input), inputs=ONE, reads_phase=True),
    "keysight-53230a": Model(
        lambda wired: Keysight53230a(wired.input), inputs=ONE, reads_phase=True
    ),
    "keysight-344xx": Model(lambda wired: Keysight344xx(wired.input), inputs=ONE),
    "rs-nrp": Model(lambda wired: RsNrp(wired.input), inputs=ONE),
    "lakeshore-336": Model(lambda wired: LakeShore336(wired.inputs), inputs=LAKE_SHORE_INPUTS),
    "novatech-409b": Model(_novatech, outputs=_numbers(0, 3)),
    "keysight-33500": Model(_generator, outputs=_numbers(1, 2)),
    "colby-pdl100a": Model(
        lambda wired: ColbyPdl100a(wired.output, wired.settings.range_ps, wired.serial), outputs=ONE
    ),
    "oz-odl650": Model(lambda wired: OzOdl650(wired.output, wired.settings.range_ps), outputs=ONE),
    "gp-mdl002": Model(lambda wired: GpMdl002(wired.output, wired.settings.range_ps), outputs=ONE),
    "yokogawa-gs200": Model(
        lambda wired: YokogawaGs200(wired.output, wired.settings.range_v), outputs=ONE
    ),
    "minicircuits-rcdat": Model(
        lambda wired: MiniCircuitsRcdat(
            wired.output, wired.settings.max_db, wired.settings.step_db
        ),
        outputs=ONE,
    ),
    "keysight-n773x": Model(_optical_switch, poles=_numbers(1, 4), ports=_numbers(1, 13)),
    "minicircuits-rc": Model(
        lambda wired: MiniCircuitsRc(wired.poles), poles=tuple("ABCDEFGH"), ports=_numbers(1, 2)
    ),
    GENERIC: Model(_generic),
}
