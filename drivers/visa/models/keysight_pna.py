"""Keysight network analysers with the PNA's commands."""

from collections.abc import Iterator

from drivers.roles import DeviceError, Failure
from drivers.visa.joined import Check, Kept
from drivers.visa.models.analyser import NamedTraces, trace_of

PHASE_UNLOCKED, UNLEVELLED = 1 << 1, 1 << 2


class KeysightPna(NamedTraces):
    model = r"N52\d\d|E836\d|E508[01]|[PM]50\d\d|[PM]9[38]\d\d"
    description = "a Keysight PNA (N52xx, E836x, E5080, P50xx, P93xx, M9xxx)"
    before_setting = ("SENS1:SWE:MODE HOLD",)
    catalogue_query = "CALC1:PAR:CAT:EXT?"
    define = "CALC1:PAR:EXT '{trace}',{parameter}"

    def kept(self) -> Iterator[Kept]:
        yield Kept("FORM", "ASC,0", Check.IN_TURN)  # any other makes a bad reply
        yield Kept("TRIG:SOUR", "IMM", Check.IN_TURN)
        yield Kept("SENS1:SWE:TYPE", "CW")
        yield from super().kept()
        yield Kept("SENS1:CORR:EXT", 0)
        yield Kept("SENS1:SWE:TIME:AUTO", 1, Check.IN_TURN)

    async def sweep(self, parameter: str, frequency_hz: float) -> tuple[str, str]:
        await self.exchange(
            "TRIG:SOUR IMM",
            f"SENS1:FREQ:CW {frequency_hz:.12g}",
            f"CALC1:PAR:SEL '{trace_of(parameter)}'",
            "SENS1:SWE:MODE SING",
            "*OPC?",
        )
        data, tuned, catalogue, hardware = await self.measure(
            "CALC1:DATA? SDATA", "SENS1:FREQ:CW?", self.catalogue_query, "STAT:QUES:INT:HARD:COND?"
        )
        self.require_trace(parameter, catalogue)
        status = int(self.number(hardware))
        if status & PHASE_UNLOCKED:
            raise DeviceError(Failure.NO_SIGNAL, "has lost its phase lock")
        if status & UNLEVELLED:
            raise DeviceError(Failure.OUT_OF_RANGE, "its source is unlevelled")
        return tuned, data
