"""Runs the careless firm for a range of seeds: `make truth`. A seed fixes the world, the slips and the whole run."""

import argparse
import gc
import os
import sys
from collections import Counter
from datetime import date
from multiprocessing import Pool
from random import Random

import pytest
import structlog

from tests.truth.firm import Firm
from tests.truth.slips import SLIPS, hide_each_other
from tests.truth.world import World

BEFORE_A_HOLIDAY = date(2026, 4, 29), date(2026, 4, 30), date(2026, 5, 22), date(2026, 6, 17), date(2026, 6, 18)


def slips_of(seed):
    """One seed in ten has no slip. Of the rest, each kind takes its turn, alone or with a second."""
    if seed % 10 == 0:
        return []
    names = list(SLIPS)
    first = names[(seed - seed // 10) % len(names)]
    if seed % 10 < 5:
        return [first]
    return [first, Random(seed).choice([name for name in names if name != first and not hide_each_other(first, name)])]


def worlds_of(random, *, has_two_venues):
    """Of two venues, one is in Europe and one in the United States, and the days include a holiday of one of them."""
    if not has_two_venues:
        return [World(random)]
    first_day = random.choice(BEFORE_A_HOLIDAY)
    first = World(random, first_day=first_day)
    other_venue = random.choice(["XEUE", "XEUR"]) if first.venue == "OPRA" else "OPRA"
    return [first, World(random, shares=1, venue=other_venue, first_day=first_day, first_share=11)]


def run(seed, slips=None):
    """Raises `AssertionError` unless each line was seen, each green night is true, and the advice leads to green."""
    random = Random(seed)
    slips = slips_of(seed) if slips is None else slips
    worlds = worlds_of(random, has_two_venues=random.random() < 0.25 or "other_venues_event_never_sent" in slips)
    firm = Firm(
        worlds, needs_approval=random.random() < 0.7, books_by_hand=random.choice([0, 0.7]), has_one_slip=len(slips) < 2
    )
    day, event = next(
        (day, each) for day, events in firm.world.events.items() for each in events if each.event_id == "E1"
    )
    for name in slips:
        SLIPS[name](firm, firm.evenings[firm.world.venue, day], event)
    for evening in sorted(firm.evenings.values(), key=lambda each: each.day):
        firm.work_the_evening(evening)
    assert firm.service.audit().differences == []
    return firm


def _outcome(seed):
    try:
        asked = run(seed).asked
        false_alarms = (
            {"unexplained_change", "signed off"} if asked["signed off"] else set()
        )  # `make mornings` counts them.
        assert slips_of(seed) or set(asked) <= {"awaiting_approval", "retried job", *false_alarms}, (
            f"a run with no slip asked for {asked}"
        )
    except (Exception, pytest.fail.Exception) as error:
        return f"seed {seed}, {' and '.join(slips_of(seed)) or 'no slip'}: {error!r}"[:600], Counter()
    return None, asked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=5000)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    gc.set_threshold(200_000, 20, 100)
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
