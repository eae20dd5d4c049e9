"""A seeded stream of inputs with every kind of correction in it. Opposite positions always change together."""

from datetime import date

from tests.support import build

DAYS = {date(2024, 6, 12): date(2024, 6, 11), date(2024, 6, 13): date(2024, 6, 12), date(2026, 6, 10): date(2026, 6, 9)}
"""Effective dates, with their last cum days."""


class Scenario:
    def __init__(self, random, doubts=True, venue=None):
        """Without `doubts`, each share has one event, whose every revision can be applied."""
        self._doubts, self._revision = doubts, 0
        self.random, self._pairs = random, []
        self._effective = random.sample(sorted(DAYS), 2)
        self._venue = venue or random.choice(["XEUE", "XEUR"])

    def steps(self, count):
        """Each step is a list of inputs that are sent together."""
        makers = [self._event, self._close, self._open_interest, self._new_pair, self._restated_pair, self._order]
        steps = []
        for _ in range(count):
            repeat = steps and self.random.random() < 0.12
            steps.append(self.random.choice(steps) if repeat else self.random.choices(makers, [5, 4, 1, 7, 5, 2])[0]())
        self.random.shuffle(steps)
        return steps

    def _pick(self, *choices):
        return self.random.choice(choices)

    def _share(self):
        return self._pick(1, 1, 1, 2)

    def _cum_day(self):
        return DAYS[self._pick(*self._effective, self._effective[0])]

    def _event(self):
        share, name = self._share(), self._pick("a", "a", "a", "b")
        action = self._pick(
            *(build.dividend(self._pick("1", "2.5", "7", "90")) for _ in range(5)),
            *(build.split(1, self._pick(2, 3, 7)), build.split(self._pick(10, 250), 1)),
            {"type": "rights_issue", "new": 1, "held": 3, "subscription_price": self._pick(9, 31), "currency": "EUR"},
            {"type": "spin_off", "isin": self._pick(build.isin(9), build.isin(9), None), "new": 1, "held": 2},
            {"type": "cash_settlement", "share_price": 33},
        )
        fields = {
            "event_id": f"{name}{share}",
            "revision": self.random.randrange(1, 30),
            "venue": self._venue,
            "isin": build.isin(share),
            "effective_date": self._pick(*self._effective * 4, *self._effective[:1] * 6, None),
            "price_market": self._pick("XETR", "XETR", "XETR", None),
            "products": {f"O{share}": "option", f"F{share}": "future"},
            "withdrawn": self.random.random() < 0.07,
            "supersedes": self._pick(*[[]] * 7, [f"{'b' if name == 'a' else 'a'}{share}"]),
            "sequence": self._pick(None, *[1 + (name == "b")] * 6),
            "lot_treatment": self._pick(None, None, "o_class", "keep_standard", "multiply_positions"),
            "o_class": self._pick({}, *[{f"O{share}": "OX"}] * 4),
        }
        if not self._doubts:
            self._revision += 1
            action = self._pick(build.dividend(self._pick("1", "7")), build.split(1, 3), build.split(250, 1))
            settled = {"event_id": f"a{share}", "revision": self._revision, "supersedes": [], "price_market": "XETR"}
            fields |= settled
        return [build.event(action, **fields)]

    def _close(self):
        fields = {"date": self._cum_day(), "isin": build.isin(self._share()), "revision": self._pick(0, 0, 1)}
        return [
            build.close(self._pick("30", "30.001", "31.25", "44.4"), market=self._pick(*["XETR"] * 6, "XFRA"), **fields)
        ]

    def _open_interest(self):
        fields = {"date": self._cum_day(), "venue": self._venue, "revision": self._pick(0, 1)}
        return [build.open_interest(f"F{self._share()}", self._pick(0, 50), **fields)]

    def _new_pair(self):
        share, kind = self._share(), self._pick("call", "call", "put", "future")
        product = self._pick(*[f"{'F' if kind == 'future' else 'O'}{share}"] * 8, "WEEKLY")
        venue = self._pick(*[self._venue] * 9, "XMON")
        identity = {"business_date": self._cum_day(), "venue": venue, "product": product, "kind": kind}
        identity["strike"] = None if kind == "future" else self._pick("0.01", "0.04", "0.05", "30", "30", "32")
        identity["lepo"] = identity["strike"] == "0.01"
        self._pairs.append((self.random.randrange(4), share, identity))
        return self._opposites(*self._pairs[-1])

    def _restated_pair(self):
        return self._opposites(*self._pick(*self._pairs)) if self._pairs else self._new_pair()

    def _opposites(self, number, share, identity):
        fields = identity | {
            "underlying": self._pick(
                *[build.isin(share)] * 8, build.isin(7), f"{build.isin(8)}:1+{build.isin(share)}:0.5"
            ),
            "settlement_price": self._pick(*["2.5"] * 6, "11.37", None),
            "revision": self._pick(0, 0, 1, 2),
        }
        long, short = self._pick((10, 0), (10, 0), (12, 2), (3, 3), (0, 0), (0, 700), (10**12, 0))
        return [
            build.position(account=f"L{number}", long=long, short=short, **fields),
            build.position(account=f"S{number}", long=short, short=long, **fields),
        ]

    def _order(self):
        fields = {"business_date": self._cum_day(), "venue": self._venue, "product": f"O{self._share()}"}
        return [build.order(order_id=self._pick("1", "2", "3"), account=self._pick("L0", "S1"), **fields)]
