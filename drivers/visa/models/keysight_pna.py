"""Keysight network analysers with the PNA's commands."""

from drivers.roles import DeviceError, Failure
from drivers.visa.models.analyser import Analyser

PHASE_UNLOCKED, UNLEVELLED = 1 << 1, 1 << 2


class KeysightPna(Analyser):
    model = r"N52\d\d|E836\d|E508[01]|[PM]50\d\d|[PM]9[38]\d\d"
    description = "a Keysight PNA (N52xx, E836x, E5080, P50xx, P93xx, M9xxx)"
    cw_sweep = "CW"
    data_query = "CALC1:DATA? SDATA"

    def arm(self) -> None:
        self.send("FORM ASC,0", "TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD")

    def define(self, trace: str, parameter: str) -> None:
        # A PNA refuses a name that it has already. Its catalogue is "name,parameter,name,...".
        if trace not in self.ask("CALC1:PAR:CAT:EXT?").strip('"').split(",")[::2]:
            self.send(f"CALC1:PAR:EXT '{trace}',{parameter}")

    def sweep(self) -> None:
        self.wait(self.read_s, "SENS1:SWE:MODE SING;*OPC?")
        status = int(self.number(self.line.query("STAT:QUES:INT:HARD:COND?")))
        if status & PHASE_UNLOCKED:
            raise DeviceError(Failure.NO_SIGNAL, "has lost its phase lock")
        if status & UNLEVELLED:
            raise DeviceError(Failure.OUT_OF_RANGE, "its source is unlevelled")
