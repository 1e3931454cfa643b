"""Instruments in their own wire protocols, on loopback, backed by devices that fill the roles.

They follow the makers' documents and public drivers, and not our drivers. None has been compared
with hardware. In a test:

    line = IdealActuator(100.0)
    async with TcpServer(ColbyPdl100a(line)) as server:
        ...  # talk to server.resource
        await server.inject(Fault.HANG)
        assert not server.emulator.moves
"""

from drivers.emulators.bench import Bench
from drivers.emulators.colby_pdl100a import ColbyPdl100a
from drivers.emulators.gp_mdl002 import GpMdl002
from drivers.emulators.instrument import Command, Emulator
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
from drivers.emulators.prologix import GpibServer, Prologix
from drivers.emulators.rs_nrp import RsNrp
from drivers.emulators.rs_znb import RsZnb
from drivers.emulators.server import EmulationError, Fault, PortError, PtyServer, Server, TcpServer
from drivers.emulators.srs_lock_in import Sr830, Sr865
from drivers.emulators.standins import IdealActuator, IdealSwitch, SteadyPhase, SteadySensor
from drivers.emulators.wiring import PlantLink
from drivers.emulators.yokogawa_gs200 import YokogawaGs200

__all__ = [
    "Bench",
    "ColbyPdl100a",
    "Command",
    "CopperMountain",
    "EmulationError",
    "Emulator",
    "Fault",
    "GpMdl002",
    "GpibServer",
    "IdealActuator",
    "IdealSwitch",
    "Keysight344xx",
    "Keysight33500",
    "Keysight53230a",
    "KeysightEna",
    "KeysightN773x",
    "KeysightPna",
    "LakeShore336",
    "MiniCircuitsRc",
    "MiniCircuitsRcdat",
    "Novatech409b",
    "OzOdl650",
    "PlantLink",
    "PortError",
    "Prologix",
    "PtyServer",
    "RsNrp",
    "RsZnb",
    "Server",
    "Sr830",
    "Sr865",
    "SteadyPhase",
    "SteadySensor",
    "TcpServer",
    "YokogawaGs200",
]
