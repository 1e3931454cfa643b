"""`make campaign`. It exits with 1 if any link was fooled, or held for nothing."""

import argparse
import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.campaign.quiet import run_quiet
from benchmarks.campaign.sequence import play
from drivers.sim.climate import DAY_S, HOUR_S
from ioc.links import KINDS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--sequences", type=int, default=1000, help="for each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=7, help="without a fault, for each kind")
    parser.add_argument("--story", type=int, metavar="SEED", help="tell one sequence, and stop")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    if options.story is not None:
        outcome = play(options.kinds[0], options.story)
        print(*outcome.story, *outcome.failures, sep="\n")
        return bool(outcome.failures)
    failed = 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for kind in options.kinds if options.sequences else ():
            seeds = range(options.first_seed, options.first_seed + options.sequences)
            outcomes = list(pool.map(partial(play, kind), seeds, chunksize=5))
            for seed, outcome in zip(seeds, outcomes, strict=True):
                if outcome.failures:
                    print(f"  {kind} --story {seed}: {outcome.troubles}: {outcome.failures}")
            failed += (failures := sum(bool(outcome.failures) for outcome in outcomes))
            print(
                f"{kind}: {failures} of {len(seeds)} sequences failed; at worst "
                f"{max(each.wrong_way_ps for each in outcomes):.2f} ps the wrong way, "
                f"{max(each.locked_wrong_s for each in outcomes):.1f} s Locked and wrong, "
                f"{max(each.left_ps for each in outcomes):.2f} ps left; an operator's actions: "
                f"{dict(Counter(each.action for each in outcomes if each.action))}",
                flush=True,
            )
        runs = {
            (kind, name): pool.submit(run_quiet, kind, options.first_seed, *spell)
            for kind in (options.kinds if options.days else ())
            for name, spell in (
                (f"{options.days} days at 2 Hz", (options.days * DAY_S, 600.0, 2.0)),
                (f"{options.days} busy hours at 10 Hz", (options.days * HOUR_S, 15.0, 10.0)),
            )
        }
        for (kind, name), run in runs.items():
            quiet = run.result()
            failed += len(quiet.holds)
            print(
                f"{kind}: {len(quiet.holds)} holds in {name}, "
                f"with {quiet.steps} steps and {quiet.ramps} ramps",
                *quiet.holds[:10],
                sep="\n  ",
                flush=True,
            )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
