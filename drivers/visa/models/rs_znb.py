"""Rohde & Schwarz ZNB network analyser, and the ZNA, ZNC, ZND and ZNL, which share its commands."""

from collections.abc import Iterator

from drivers.visa.joined import Check, Kept
from drivers.visa.models.analyser import NamedTraces, trace_of


class RsZnb(NamedTraces):
    model = "ZN[ABCDL]"
    description = "an R&S ZNA, ZNB, ZNC, ZND or ZNL"
    catalogue_query = "CALC1:PAR:CAT?"
    define = "CALC1:PAR:SDEF '{trace}','{parameter}'"

    def kept(self) -> Iterator[Kept]:
        yield Kept("FORM", "ASC", Check.IN_TURN)  # any other makes a bad reply
        yield Kept("TRIG1:SEQ:SOUR", "IMM", Check.FORCED)
        yield Kept("INIT1:CONT", 0)
        yield Kept("SENS1:SWE:TYPE", "POIN")  # on a ZNB, CW is the time sweep
        yield from super().kept()
        for port in sorted({port for parameter in self.parameters for port in parameter[1:]}):
            yield Kept(f"SENS1:CORR:EDEL{port}:TIME", 0)
        yield Kept("SENS1:SWE:COUN", 1, Check.IN_TURN)
        yield Kept("SENS1:SWE:DWEL", 0, Check.IN_TURN)
        yield Kept("SENS1:SWE:TIME:AUTO", 1, Check.IN_TURN)
        yield Kept("TRIG1:SEQ:HOLD", 0, Check.IN_TURN)

    async def sweep(self, parameter: str, frequency_hz: float) -> tuple[str, str]:
        data, tuned, catalogue = await self.measure(
            f"SENS1:FREQ:CW {frequency_hz:.12g}",
            f"CALC1:PAR:SEL '{trace_of(parameter)}'",
            "INIT1:IMM",
            "*WAI",
            "CALC1:DATA? SDAT",
            "SENS1:FREQ:CW?",
            self.catalogue_query,
        )
        self.require_trace(parameter, catalogue)
        return tuned, data
