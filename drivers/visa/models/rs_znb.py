"""Rohde & Schwarz ZNB network analyser."""

from drivers.visa.models.analyser import Analyser


class RsZnb(Analyser):
    model = "ZNB"
    description = "an R&S ZNB"
    cw_sweep = "POIN"  # on a ZNB, CW is the time sweep
    data_query = "CALC1:DATA? SDAT"

    def arm(self) -> None:
        self.send("FORM ASC", "INIT1:CONT OFF")

    def define(self, trace: str, parameter: str) -> None:
        self.line.write(f"CALC1:PAR:SDEF '{trace}','{parameter}'")
        self.errors()  # it may object to a name that it has: selecting the trace is the real test

    def sweep(self) -> None:
        self.line.write("INIT1:IMM")
        self.wait(self.read_s)
