"""Runs the careless firm for a range of seeds: `make truth`. A seed fixes the world, the slips and the whole run."""

import argparse
import os
import sys
from collections import Counter
from multiprocessing import Pool
from random import Random

import structlog

from tests.truth.firm import Evening, Firm
from tests.truth.slips import SLIPS, hide_each_other
from tests.truth.world import World


def slips_of(seed):
    """One seed in ten has no slip. Of the rest, each kind takes its turn, alone or with a second."""
    if seed % 10 == 0:
        return []
    names = list(SLIPS)
    first = names[(seed - seed // 10) % len(names)]
    if seed % 10 < 5:
        return [first]
    return [first, Random(seed).choice([name for name in names if name != first and not hide_each_other(first, name)])]


def run(seed, slips=None):
    """Raises `AssertionError` unless every green night is true, and the advice always leads back to green."""
    random = Random(seed)
    world = World(random)
    firm = Firm(world, needs_approval=random.random() < 0.7)
    evenings = {day: Evening(world, day) for day in world.days}
    day, event = next((day, each) for day, events in world.events.items() for each in events if each.event_id == "E1")
    for name in slips_of(seed) if slips is None else slips:
        SLIPS[name](firm, evenings[day], event)
    for evening in evenings.values():
        firm.work_the_evening(evening)
    assert firm.service.audit().differences == []
    return firm


def _outcome(seed):
    try:
        asked = run(seed).asked
        assert slips_of(seed) or set(asked) <= {"awaiting_approval"}, f"a run with no slip asked for {asked}"
    except Exception as error:
        return f"seed {seed}, {' and '.join(slips_of(seed)) or 'no slip'}: {error!r}"[:600], Counter()
    return None, asked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=5000)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    failures = 0
    asked = Counter()
    with Pool(options.processes) as pool:
        for failure, codes in pool.imap_unordered(_outcome, range(options.first, options.first + options.seeds), 5):
            asked += codes
            if failure:
                failures += 1
                print(failure, flush=True)
    print(f"{options.seeds - failures:,} of {options.seeds:,} seeds passed, with {len(SLIPS)} kinds of slip.")
    print("The firm acted on:", ", ".join(f"{count:,} {code}" for code, count in asked.most_common()))
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
