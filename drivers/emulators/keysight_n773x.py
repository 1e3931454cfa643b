"""Keysight N7731A and N7734A optical switches."""

from collections.abc import Mapping

from drivers.emulators.scpi import ScpiEmulator, suffixed
from drivers.emulators.syntax import ScpiError
from drivers.roles import Switch


class KeysightN773x(ScpiEmulator):
    """`slots` are the switches by slot number. Their routes are port numbers, from "1"."""

    has_actuators = True

    def __init__(self, slots: Mapping[int, Switch]) -> None:
        large = any(len(switch.spec.routes) > 4 for switch in slots.values())
        super().__init__(f"Keysight Technologies,{'N7734A' if large else 'N7731A'},<sn>,V1.0")
        self.slots = dict(slots)
        self.on("ROUTe#[:CHANnel[1]]", self._connect, moves=True)
        self.on("ROUTe#[:CHANnel[1]]?", self._route)
        self.on("ROUTe#[:CHANnel[1]]:CONFig?", self._size)

    async def _connect(self, slot: int, common: str, port: str) -> None:
        switch = suffixed(self.slots, slot)
        if common.upper() != "A" or port not in switch.spec.routes:
            raise ScpiError(-220, "Parameter error (StatParamError)")
        await switch.select(port)

    async def _route(self, slot: int) -> str:
        return f"A,{await suffixed(self.slots, slot).route()}"

    def _size(self, slot: int) -> str:
        return f"A,A;1,{len(suffixed(self.slots, slot).spec.routes)}"

    async def _reset(self) -> None:
        for switch in self.slots.values():
            await switch.select("1")
