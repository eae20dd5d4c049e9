"""A true world: the exchange's events happen, people trade, and the clearing house's books follow night after night."""

from collections import Counter
from datetime import date
from decimal import Decimal

from exdate.engine import Position, Rulebook, Schedule, plan
from exdate.engine.calendars import next_trading_day, previous_trading_day
from tests.support import build

EXPIRIES = (date(2027, 6, 18), date(2027, 12, 17))
STRIKES = (32, 36, 38, 40, 42, 44, 48, 52)
SOURCES = {"house": ("H1", "H2"), "clients": ("C1", "C2")}
ACCOUNTS = [account for accounts in SOURCES.values() for account in accounts]
KINDS = ("special_dividend", "split", "reverse_split", "bonus_issue", "rights_issue", "spin_off")


def action_of(kind, venue, random):
    currency = "USD" if venue == "OPRA" else "EUR"
    return {
        "special_dividend": {"type": kind, "amount": random.choice(["1.5", "2.37", "3.1"]), "currency": currency},
        "split": build.split(1, random.choice([2, 3])),
        "reverse_split": build.split(random.choice([3, 10]), 1),
        "bonus_issue": {"type": kind, "new": 1, "held": 1 if venue == "OPRA" else random.choice([3, 7])},
        "rights_issue": {"type": kind, "new": 1, "held": 3, "subscription_price": 25, "currency": currency},
        "spin_off": {"type": kind, "isin": build.isin(99), "new": 1, "held": 2},
    }[kind]


class World:
    """`books[day]` is the book after that day's close. Each event's last cum day is one of the `days` but the last."""

    def __init__(
        self,
        random,
        nights=2,
        shares=2,
        series=(5, 6),
        activity=0.12,
        chance_of_event=0.6,
        venue=None,
        first_day=None,
        first_share=1,
    ):
        self.random = random
        self.venue = venue or random.choice(["XEUE", "XEUE", "XEUR", "XEUR", "OPRA"])
        self.currency = "USD" if self.venue == "OPRA" else "EUR"
        self._rules = Rulebook.standard().rules(self.venue, date(2026, 6, 1))
        self.days = [first_day or date(2026, 6, random.choice([8, 10, 11]))]
        for _ in range(nights):
            self.days.append(self.after(self.days[-1]))
        self.shares = range(first_share, first_share + shares)
        self.events = {day: [] for day in self.days}
        self.closes = {day: [self._close(share, day) for share in self.shares] for day in self.days}
        self.cash = Counter()
        """By event, account and value date."""
        self.adjusted = Counter()
        self._activity = activity
        self._choose_events(chance_of_event)
        book = {}
        for share in self.shares:
            for kind, strike in random.sample(
                [(k, s) for k in ("call", "put") for s in STRIKES], random.randint(*series)
            ):
                for account in random.sample(ACCOUNTS, random.choice([1, 2, 2])):
                    self._open(book, self._standard(share, account, kind=kind, strike=strike))
        self.books = {}
        for day in self.days:
            self.books[day] = [self._priced(each, day) for each in book.values()]
            book = self._traded(self._overnight(day))

    def after(self, day):
        return next_trading_day(day, self._rules)

    def before(self, day):
        return previous_trading_day(day, self._rules)

    def rows(self, day, source):
        return [each for each in self.books[day] if each.account in SOURCES[source]]

    def event_on(self, share, day, kind=None, event_id=None):
        """An event that the exchange could announce for the night after a day."""
        kinds = [each for each in KINDS if (each, self.venue) != ("rights_issue", "OPRA")]
        kind = kind or self.random.choice([*kinds, "special_dividend", "special_dividend"])
        changes_root = self.venue == "OPRA" and kind in ("spin_off", "reverse_split")
        return build.event(
            action_of(kind, self.venue, self.random),
            event_id=event_id or f"E{share}",
            venue=self.venue,
            isin=build.isin(share),
            effective_date=self.after(day),
            products={f"O{share}": "option"},
            rename={f"O{share}": f"O{share}A"} if changes_root else {},
        )

    def _choose_events(self, chance):
        for share in self.shares:
            if share == self.shares[0] or self.random.random() < chance:
                day = self.random.choice(self.days[:-1])
                self.events[day].append(self.event_on(share, day))

    def _close(self, share, day):
        price = Decimal(self.random.randrange(3800, 4200)) / 100
        return build.close(price, date=day, isin=build.isin(share), currency=self.currency)

    def _standard(self, share, account, **terms):
        size = self.random.randint(1, 400)
        long, short = self.random.choice([(size, 0), (0, size)])
        usual = {"expiry": self.random.choice(EXPIRIES), "currency": self.currency, "long": long, "short": short}
        return build.position(
            account=account, venue=self.venue, product=f"O{share}", underlying=build.isin(share), **usual | terms
        )

    def _priced(self, position, day):
        price = Decimal(100 + (int(position.strike * 37) + day.day * 11) % 700) / 100
        return position.model_copy(update={"business_date": day, "settlement_price": price})

    @staticmethod
    def _open(book, position):
        """A book has one lot for each series, so nobody opens a standard series where an adjusted one has landed."""
        key = position.key[1:]
        if all(
            (each.lot_size, each.underlying) == (position.lot_size, position.underlying)
            for (_, other), each in book.items()
            if other == key
        ):
            book.setdefault((position.account, key), position)

    def _overnight(self, day):
        schedule = Schedule(plan(self.events[day], self.closes[day]))
        book = {}
        for position in self.books[day]:
            result = schedule.apply(position)
            assert not result.findings, result.findings
            for payment in result.payments:
                self.cash[(self.venue, payment.event_id), payment.account, payment.value_date] += payment.amount
            self.adjusted.update(map(terms_of, result.positions))
            for new in result.positions or [position]:
                self._open(book, Position(**new.terms(), account=new.account, long=new.long, short=new.short))
        return book

    def _traded(self, book):
        """Sizes change, and positions are closed, opened, and rolled to any series that is listed."""
        random = self.random
        for place, position in list(book.items()):
            if random.random() > self._activity:
                continue
            share = int(position.product[1:].rstrip("A"))
            trade = random.choice(["resize", "resize", "close", "open", "roll", "roll to standard", "roll the month"])
            size = {"long": position.long, "short": position.short}
            standard = {"kind": position.kind, "strike": random.choice(STRIKES), "expiry": position.expiry}
            if trade not in ("resize", "open"):
                del book[place]
            if trade == "resize":
                book[place] = position.model_copy(update={"long": position.long + random.randint(1, 9)})
            elif trade == "open":
                self._open(book, self._standard(share, random.choice(ACCOUNTS), **standard))
            elif trade == "roll to standard":
                self._open(book, self._standard(share, position.account, **standard, **size))
            elif trade == "roll the month":
                self._open(book, position.model_copy(update={"expiry": random.choice(EXPIRIES)}))
            elif trade == "roll":
                other = random.choice([position, *(each for each in book.values() if each.product == position.product)])
                self._open(book, other.model_copy(update={"account": position.account, **size}))
        return book


def terms_of(position):
    names = "business_date account product kind expiry strike version lot_size underlying long short"
    return tuple(getattr(position, name) for name in names.split())
