"""Mini-Circuits RC-xSPDT boxes of RF switches."""

import re
from collections.abc import Mapping

from drivers.emulators.instrument import Command
from drivers.emulators.minicircuits import DONE, MiniCircuitsEmulator
from drivers.emulators.standins import IdealSwitch
from drivers.roles import Switch

LETTERS = "ABCDEFGH"
SIZES = (1, 2, 3, 4, 8)


class MiniCircuitsRc(MiniCircuitsEmulator):
    """`switches` are by letter, with routes "1" and "2". It is the smallest box that has them."""

    def __init__(self, switches: Mapping[str, Switch]) -> None:
        size = next(size for size in SIZES if set(switches) <= set(LETTERS[:size]))
        super().__init__(f"RC-{size}SPDT-A18")
        self.switches = {letter: switches.get(letter, IdealSwitch()) for letter in LETTERS[:size]}

    async def _execute(self, text: str, command: Command) -> str | None:
        if text == "SWPORT?":
            routes = [await switch.route() for switch in self.switches.values()]
            return str(sum(1 << bit for bit, route in enumerate(routes) if route == "2"))
        match = re.fullmatch("SET([A-H])=([01])", text)
        if match is None or match[1] not in self.switches:
            return None
        command.moves = True
        await self.switches[match[1]].select(str(int(match[2]) + 1))
        return DONE

    async def _power_on(self) -> None:
        for switch in self.switches.values():
            await switch.select("1")
