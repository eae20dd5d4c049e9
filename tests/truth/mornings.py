"""How much `verify` finds, and how often it is wrong: `make mornings`. Each seed is a true world of one night."""

import argparse
from collections import Counter
from random import Random

from exdate.engine import Schedule, plan
from exdate.engine.morning.books import DayBook, Listed, Terms
from exdate.engine.morning.verdict import verify
from tests.truth.world import KINDS, World

BOOKS = {"1 or 2 series": (1, 2), "3 to 6 series": (3, 6), "7 to 16 series": (7, 16)}
ACTIVITY = 0.25


def day_book(day, positions):
    by_terms = {}
    for each in positions:
        listed = by_terms.setdefault(Terms.of(each), Listed(Terms.of(each), {}, each, each.settlement_price))
        listed.holders[each.account] = each.long, each.short
    return DayBook(day, list(by_terms.values()))


def leaves_a_trace(world, event):
    """Whether someone still holds a new lot, version, root or deliverable, or three series have moved strikes."""
    first, second = world.days
    (product,) = event.products
    before = [each for each in world.books[first] if each.product == product]
    after = {(each.account, Terms.of(each)) for each in world.books[second]}
    schedule = Schedule(plan([event], world.closes[first]))
    pairs = [(Terms.of(old), Terms.of(new), old.account) for old in before for new in schedule.apply(old).positions]
    kept = [(old, new) for old, new, account in pairs if (account, new) in after]
    if any(old.make != new.make for old, new in kept):
        return True
    return len({old for old, _ in kept}) >= 3


def count(seeds, series):
    """Each night is checked twice: with its events, when any break is false, and with none."""
    counts = Counter()
    for seed in seeds:
        world = World(Random(seed), nights=1, shares=5, series=series, activity=ACTIVITY, chance_of_event=0.4)
        first, _ = world.days
        books = [day_book(day, world.books[day]) for day in world.days]
        counts["product-nights"] += len(world.shares)
        counts["false alarms"] += len(verify(plan(world.events[first], world.closes[first]), *books).breaks)
        found = {each.product for each in verify([], *books).breaks}
        for event in world.events[first]:
            has_trace, is_found = leaves_a_trace(world, event), min(event.products) in found
            counts.update({(event.action.type, "withheld"): 1, (event.action.type, "found"): is_found})
            counts.update(
                {(event.action.type, "traces"): has_trace, (event.action.type, "traces found"): has_trace and is_found}
            )
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2000)
    seeds = range(parser.parse_args().seeds)
    for name, series in BOOKS.items():
        counts = count(seeds, series)
        print(f"{name} a product: {counts['false alarms']} false alarms in {counts['product-nights']:,} product-nights")
        for kind in KINDS:
            withheld, found, traces, traced = (
                counts[kind, each] for each in ("withheld", "found", "traces", "traces found")
            )
            print(f"  {kind}: found {found:,} of {withheld:,} withheld, and {traced:,} of the {traces:,} with a trace")


if __name__ == "__main__":
    main()
