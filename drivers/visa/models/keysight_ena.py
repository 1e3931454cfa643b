"""Keysight's E5071C and its kin, and Copper Mountain's analysers, which follow their commands.

They have no CW sweep, so they sweep the least span around the frequency, and traces have numbers.
"""

from collections.abc import Iterator

from drivers.visa.joined import Check, Kept
from drivers.visa.models.analyser import Analyser

SPAN_HZ = 2  # so that both ends are whole hertz, and the mean phase is the centre's


class NumberedTraces(Analyser):
    fewest_points = 2

    def kept(self) -> Iterator[Kept]:
        yield Kept("FORM:DATA", "ASC", Check.IN_TURN)  # any other makes a bad reply
        yield Kept("TRIG:SOUR", "BUS", Check.IN_TURN)
        yield Kept("INIT1:CONT", 1)
        yield Kept("TRIG:POIN", 0)
        yield Kept("TRIG:AVER", 0, Check.IN_TURN)
        yield Kept("SENS1:SWE:TYPE", "LIN")
        yield Kept("SENS1:FREQ:SPAN", SPAN_HZ)
        yield from super().kept()
        yield Kept("SENS1:CORR:EXT", 0)
        yield Kept("CALC1:PAR:COUN", len(self.parameters), Check.IN_TURN)
        for number, parameter in enumerate(self.parameters, 1):
            yield Kept(f"CALC1:PAR{number}:DEF", parameter)

    def undo_offsets(self, trace: int) -> tuple[str, ...]:
        return ()

    async def sweep(self, parameter: str, frequency_hz: float) -> tuple[str, str]:
        trace = self.parameters.index(parameter) + 1
        tune = f"SENS1:FREQ:CENT {frequency_hz:.12g}"
        await self.exchange("TRIG:SOUR BUS", tune, *self.undo_offsets(trace), "TRIG:SING", "*OPC?")
        data, tuned = await self.measure(f"CALC1:TRAC{trace}:DATA:SDAT?", "SENS1:FREQ:CENT?")
        return tuned, data


class KeysightEna(NumberedTraces):
    model = "E507[01]|E506[1-3]"
    description = "a Keysight ENA (E5071C, E506x)"

    def kept(self) -> Iterator[Kept]:
        yield from super().kept()
        yield Kept("SENS1:SWE:TIME:AUTO", 1, Check.IN_TURN)


class CopperMountain(NumberedTraces):
    model = r"(M|S|SC|C|TR)\d{4}|Planar"
    description = "a Copper Mountain analyser with two or more ports"
    bandwidth_header = "SENS1:BWID"

    def undo_offsets(self, trace: int) -> tuple[str, ...]:
        """Its data have been through every step but the formatting."""
        return f"CALC1:PAR{trace}:SEL", "CALC1:CORR:EDEL:TIME 0"
