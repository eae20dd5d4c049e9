"""The mistakes of an ordinary week. Each takes the firm, its evening and that evening's true event."""

from datetime import timedelta
from decimal import Decimal

from tests.support import build

SLIPS = {}


def slip(function):
    SLIPS[function.__name__] = function
    return function


def changed(record, **fields):
    return type(record)(**record.model_dump() | fields)


def misread(event):
    """The same event with another figure."""
    action = event.action.model_dump()
    name = next(name for name in ("amount", "subscription_price", "old", "new") if action.get(name))
    name = "new" if action["type"] == "split" else name
    return changed(event, action=action | {name: action[name] + (3 if name == "subscription_price" else 1)})


def swap(evening, event, *instead):
    evening.events = [each for each in evening.events if each.key != event.key] + list(instead)


def change_close(evening, event, **fields):
    def new(close):
        return changed(close, **{name: value(close) if callable(value) else value for name, value in fields.items()})

    evening.closes = [new(each) if each.isin == event.isin else each for each in evening.closes]


def touched(firm, evening, event):
    """One position of the event, and its source."""
    rows = [(source, row) for source in ("house", "clients") for row in firm.world.rows(evening.day, source)]
    return firm.world.random.choice([(source, row) for source, row in rows if row.product in event.products])


def change_account(firm, evening, event, **fields):
    """Changes all of one account's rows in the event's product."""
    source, chosen = touched(firm, evening, event)
    if source in evening.snapshots:
        evening.snapshots[source] = [
            changed(row, **fields) if (row.account, row.product) == (chosen.account, chosen.product) else row
            for row in evening.snapshots[source]
        ]
    return source


def later(evening, firm, *inputs):
    evening.afterwards.append(lambda: firm.send(*inputs))


@slip
def event_never_sent(firm, evening, event):
    swap(evening, event)


@slip
def event_a_day_late(firm, evening, event):
    swap(evening, event, changed(event, effective_date=firm.world.after(event.effective_date)))


@slip
def event_a_day_early(firm, evening, event):
    if evening.day != firm.world.days[0]:
        swap(evening, event, changed(event, effective_date=evening.day))


@slip
def event_left_undated(firm, evening, event):
    swap(evening, event, changed(event, effective_date=None))


@slip
def event_with_a_wrong_figure(firm, evening, event):
    swap(evening, event, misread(event))


@slip
def event_with_a_wrong_ratio(firm, evening, event):
    swap(evening, event, changed(event, ratio="0.8"))


@slip
def event_with_a_mistyped_lot(firm, evening, event):
    swap(evening, event, changed(event, published=[{"product": min(event.products), "new_lot_size": 180}]))


@slip
def event_on_another_share(firm, evening, event):
    swap(evening, event, changed(event, isin=build.isin(77)))


@slip
def event_with_a_mistyped_product(firm, evening, event):
    swap(evening, event, changed(event, products={"0" + min(event.products): "option"}, rename={}))


@slip
def event_at_another_venue(firm, evening, event):
    swap(evening, event, changed(event, venue="XMON"))


@slip
def event_with_another_price_market(firm, evening, event):
    swap(evening, event, changed(event, price_market="XFRA"))


@slip
def event_under_two_ids(firm, evening, event):
    evening.events.append(changed(event, event_id="AGAIN"))


@slip
def event_under_two_ids_once_paid(firm, evening, event):
    later(evening, firm, changed(event, event_id="LATER"))


@slip
def event_under_two_ids_and_dates(firm, evening, event):
    later(evening, firm, changed(event, event_id="NEXT", effective_date=firm.world.after(event.effective_date)))


@slip
def event_that_was_called_off(firm, evening, event):
    """The exchange withdrew it, and nobody passed that on."""
    quiet = [share for share in firm.world.shares if all(each.event_id != f"E{share}" for each in _all_events(firm))]
    if quiet:
        evening.events.append(firm.world.event_on(quiet[0], evening.day, event_id="OFF"))


@slip
def event_approved_and_then_called_off(firm, evening, event):
    ghost = changed(misread(event), event_id="GHOST")
    swap(evening, event, ghost)
    evening.early.append(lambda: firm.approve(ghost.key))
    evening.early.append(lambda: firm.send(changed(ghost, revision=2, withdrawn=True), event))


@slip
def event_withdrawn_by_mistake(firm, evening, event):
    later(evening, firm, changed(event, revision=2, withdrawn=True))


@slip
def event_moved_by_mistake(firm, evening, event):
    later(evening, firm, changed(event, revision=3, effective_date=firm.world.after(event.effective_date)))


@slip
def event_reworded(firm, evening, event):
    later(evening, firm, changed(event, company="ACME SE"))


@slip
def revision_not_raised(firm, evening, event):
    swap(evening, event, misread(event))
    later(evening, firm, event)


@slip
def revision_too_low(firm, evening, event):
    swap(evening, event, changed(misread(event), revision=5), changed(event, revision=4))


@slip
def revision_sent_again_late(firm, evening, event):
    swap(evening, event, changed(event, revision=2))
    later(evening, firm, misread(event))


@slip
def revision_wrong_once_paid(firm, evening, event):
    later(evening, firm, changed(misread(event), revision=6))


@slip
def predecessor_mistyped(firm, evening, event):
    evening.events.append(changed(misread(event), event_id="FINAL", supersedes=["E 1"]))


@slip
def close_never_sent(firm, evening, event):
    evening.closes = [each for each in evening.closes if each.isin != event.isin]


@slip
def close_mistyped(firm, evening, event):
    change_close(evening, event, close=lambda close: close.close + 9)


@slip
def close_in_cents(firm, evening, event):
    change_close(evening, event, close=lambda close: close.close * 100)


@slip
def close_under_the_dividend(firm, evening, event):
    change_close(evening, event, close=Decimal(1))


@slip
def close_dated_the_day_before(firm, evening, event):
    change_close(evening, event, date=firm.world.before(evening.day).replace(day=1))


@slip
def close_from_another_market(firm, evening, event):
    change_close(evening, event, market="XFRA")


@slip
def close_in_another_currency(firm, evening, event):
    change_close(evening, event, currency="CHF")


@slip
def close_restated_wrongly(firm, evening, event):
    later(evening, firm, build.close(55, date=evening.day, isin=event.isin, currency=firm.world.currency, revision=1))


@slip
def snapshot_never_sent(firm, evening, event):
    evening.snapshots.pop("clients", None)


@slip
def snapshot_of_yesterday_sent_again(firm, evening, event):
    if evening.day != firm.world.days[0]:
        evening.snapshots["house"] = firm.world.rows(firm.world.before(evening.day), "house")


@slip
def snapshot_sent_twice(firm, evening, event):
    evening.afterwards.append(lambda: firm.send_snapshot("house", firm.world.rows(evening.day, "house")))


@slip
def snapshot_with_a_stray_date(firm, evening, event):
    """The next day's file has one row with this day's date."""
    next_day = firm.world.after(evening.day)
    *rows, last = firm.world.rows(next_day, "house") or [None]
    if rows and len(firm.world.rows(evening.day, "house")) > 2:
        stray = changed(last, business_date=evening.day)
        evening.afterwards.append(lambda: firm.send_snapshot("house", [*rows, stray]))


@slip
def snapshot_under_another_name(firm, evening, event):
    if "house" in evening.snapshots:
        evening.snapshots["House"] = evening.snapshots.pop("house")


@slip
def snapshot_half_delivered(firm, evening, event):
    """Its manifest comes, and one of its rows is lost on the way."""
    _, row = touched(firm, evening, event)
    evening.before_approval.append(lambda: firm.send(changed(row, long=0, short=0)))


@slip
def snapshot_already_adjusted(firm, evening, event):
    next_day = firm.world.after(evening.day)
    if event.action.type in ("special_dividend", "rights_issue"):
        for source in ("house", "clients"):
            rows = firm.world.rows(next_day, source)
            evening.snapshots[source] = [changed(row, business_date=evening.day) for row in rows]


@slip
def rows_without_a_price(firm, evening, event):
    change_account(firm, evening, event, settlement_price=None)


@slip
def rows_at_another_venue(firm, evening, event):
    change_account(firm, evening, event, venue="XBRD")


@slip
def rows_on_another_share(firm, evening, event):
    change_account(firm, evening, event, underlying=build.isin(78))


@slip
def rows_with_a_mistyped_product(firm, evening, event):
    change_account(firm, evening, event, product="TYPO")


@slip
def row_of_a_test_account(firm, evening, event):
    _, row = touched(firm, evening, event)
    later(evening, firm, changed(row, account="TEST"))


@slip
def row_restated_a_hundredfold(firm, evening, event):
    _, row = touched(firm, evening, event)
    later(evening, firm, changed(row, long=row.long * 100, short=row.short * 100, revision=1))


@slip
def approved_before_the_positions(firm, evening, event):
    evening.early.append(lambda: firm.approve(event.key))


@slip
def approved_with_a_stale_digest(firm, evening, event):
    seen = []
    evening.early.append(lambda: seen.extend(each.digest for each in firm.status().events if each.key == event.key))
    evening.before_approval.append(lambda: firm.approve(event.key, *seen))


@slip
def approved_twice(firm, evening, event):
    evening.before_approval += [lambda: firm.approve(event.key)] * 2


@slip
def held_and_booked_by_hand(firm, evening, event):
    change_account(firm, evening, event, settlement_price=None)
    firm.books_by_hand = 1


@slip
def one_row_held_and_booked_by_hand(firm, evening, event):
    source, chosen = touched(firm, evening, event)
    rows = evening.snapshots.get(source, [])
    rows[:] = [changed(row, settlement_price=None) if row == chosen else row for row in rows]
    firm.books_by_hand = 1


@slip
def late_source_booked_by_hand(firm, evening, event):
    evening.snapshots.pop("clients", None)
    firm.books_by_hand = 1


@slip
def rows_swapped_between_accounts(firm, evening, event):
    """The totals stay as they were. The right file follows."""
    rows = firm.world.rows(evening.day, "house")
    swapped = [changed(row, account={"H1": "H2", "H2": "H1"}[row.account]) for row in rows]

    def send_both():
        firm.send_snapshot("house", swapped)
        status = firm.status()
        is_paid = any(each.cash for each in status.events if each.key == event.key and each.is_due)
        if firm.needs_approval and is_paid and firm.service.preview(event.key).run:
            assert status.needs_attention, "cash has changed accounts, and the status is green"
        firm.send_snapshot("house", [changed(row, revision=1) for row in rows])

    evening.afterwards.append(send_both)


def next_evening(firm, evening):
    return firm.evenings[evening.world.venue, evening.world.after(evening.day)]


@slip
def next_book_comes_in_part(firm, evening, event):
    following = next_evening(firm, evening)
    rows = following.snapshots.pop("clients", None)
    if rows is not None:
        following.afterwards.append(lambda: firm.send_snapshot("clients", rows))


@slip
def next_book_comes_late(firm, evening, event):
    """It comes after the one that follows it, if one does."""
    following = next_evening(firm, evening)
    snapshots, following.snapshots = following.snapshots, {}
    last = firm.evenings[evening.world.venue, evening.world.days[-1]]
    last.afterwards += [
        lambda source=source, rows=rows: firm.send_snapshot(source, rows) for source, rows in snapshots.items()
    ]


@slip
def book_sent_again_with_a_weekend_stamp(firm, evening, event):
    saturday = evening.day + timedelta(5 - evening.day.weekday())
    for source in ("house", "clients"):
        rows = [changed(row, business_date=saturday) for row in firm.world.rows(evening.day, source)]
        evening.afterwards.append(lambda source=source, rows=rows: firm.send_snapshot(source, rows))


@slip
def other_venues_event_never_sent(firm, evening, event):
    for other in firm.evenings.values():
        if other.world is not firm.world:
            other.events = []


def hide_each_other(*pair):
    """Two slips that leave every input consistent: docs/guarantees.md lists them, or they add up to no slip."""
    leave_no_event_that_night = {
        "event_never_sent",
        "event_left_undated",
        "event_a_day_early",
        "event_a_day_late",
        "event_withdrawn_by_mistake",
        "event_moved_by_mistake",
    }
    is_right_under_another_id = not {"event_under_two_ids", "event_under_two_ids_once_paid"}.isdisjoint(pair)
    if is_right_under_another_id and "event_at_another_venue" in pair:
        return True
    if not {"snapshot_already_adjusted", "snapshot_never_sent"}.isdisjoint(pair) or is_right_under_another_id:
        return not leave_no_event_that_night.isdisjoint(pair)
    return set(pair) <= {"rows_at_another_venue", "rows_on_another_share", "rows_with_a_mistyped_product"}


def _all_events(firm):
    return [each for events in firm.world.events.values() for each in events]
