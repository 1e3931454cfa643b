"""How many samples a day would an archiver store? Runs simulated links in virtual time.

    python benchmarks/archive_volume.py [CONFIG] [--hours H]

A monitored PV counts each event of the log and alarm masks, which is what an archiver subscribes
to. A scanned PV counts one sample a period. The first minute, with the calibration, is left out.
"""

import argparse
from collections import Counter
from functools import partial
from pathlib import Path

from ioc.app.assembly import Ioc
from ioc.epics.records.record import DBE_ALARM, DBE_LOG
from ioc.export.catalogue import Catalogue

DAY_S = 86_400
START_S = 60


def samples_a_day(ioc: Ioc, duration_s: float) -> dict[str, float]:
    simulations = [unit.simulation for unit in ioc.units.values() if unit.simulation]
    for simulation in simulations:
        simulation.start()
        simulation.publish_each_cycle()
        simulation.clock.run_for(START_S)
    events: Counter[str] = Counter()

    def count(name: str, mask: int) -> None:
        events[name] += bool(mask & (DBE_LOG | DBE_ALARM))

    archived = {pv.name: pv.sampling for pv in Catalogue(ioc) if pv.sampling}
    for name in archived:
        ioc.database[name].listen("VAL", partial(count, name))
    for simulation in simulations:
        simulation.clock.run_for(duration_s)
        simulation.clock.close()
    return {
        name: DAY_S * (1 / each.period_s if each.method == "SCAN" else events[name] / duration_s)
        for name, each in archived.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", type=Path)
    parser.add_argument("--hours", type=float, default=1.0)
    parser.add_argument("--busiest", type=int, default=10, help="how many PVs to name")
    arguments = parser.parse_args()
    ioc = Ioc.load(arguments.config)
    counts = samples_a_day(ioc, 3600 * arguments.hours)
    print(f"{sum(counts.values()):12,.0f}  samples a day from {len(counts)} PVs")
    for section in ioc.sections:
        own = sum(counts.get(record.name, 0) for record in section.records.values())
        print(f"{own:12,.0f}  {section.name}")
    for name in sorted(counts, key=counts.__getitem__, reverse=True)[: arguments.busiest]:
        print(f"{counts[name]:12,.0f}  {name}")


if __name__ == "__main__":
    main()
