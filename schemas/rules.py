"""A venue's rules on one effective date. Every adjustment carries a copy, so it outlives the rulebook."""

from datetime import time
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, StrictBool, field_validator

from .fields import Currency, Day, LotTreatment, Model, MonthDay, NotNegative, Places, Positive

MethodChoice = Literal[
    "ratio",
    "published_ratio",
    "ex_day_ratio",
    "package",
    "deliverable",
    "strike",
    "cash_settlement",
    "isin_change",
    "symbol_change",
    "hold",
]
"""`published_ratio` and `ex_day_ratio` wait for the exchange's ratio; the second equalises at the ex day's prices."""
_BY_RATIO = ("ratio", "published_ratio", "ex_day_ratio")
_METHODS_BY_ACTION = {
    "split": (*_BY_RATIO, "deliverable"),
    "reverse_split": (*_BY_RATIO, "deliverable"),
    "bonus_issue": (*_BY_RATIO, "deliverable"),
    "takeover": (*_BY_RATIO, "deliverable"),
    "special_dividend": (*_BY_RATIO, "strike", "deliverable"),
    "spin_off": (*_BY_RATIO, "package", "deliverable"),
    "rights_issue": _BY_RATIO,
    "capital_return": _BY_RATIO,
    "other": _BY_RATIO,
    "cash_merger": ("deliverable",),
    "cash_in_lieu": ("deliverable",),
    "removal": ("deliverable",),
    "cash_settlement": ("cash_settlement",),
    "isin_change": ("isin_change",),
    "symbol_change": ("symbol_change",),
}
"""What a rulebook may choose for each action, besides `hold`."""


class Rules(Model):
    """Every rounding rule and choice that an adjustment depends on."""

    calendar: str = Field(description="The financial calendar of the holidays library that gives trading days.")
    also_closed: tuple[MonthDay, ...] = Field((), description="Further closed days in every year, as MM-DD.")
    previous_close_if_shut: StrictBool = Field(
        True, description="Use the price market's previous close if it is shut on the last cum day."
    )
    ratio_decimals: Places = Field(description="Decimals of the ratio.")
    strike_decimals: Places = Field(description="Decimals of a new strike.")
    pence_strike_decimals: Places | None = Field(None, description="The same for a series in pence, if it differs.")
    flex_strike_decimals: Places | None = Field(None, description="The same for a flex series, if it differs.")
    option_lot_decimals: Places = Field(description="Decimals of an option's new lot size.")
    future_lot_decimals: Places = Field(description="Decimals of a future's new lot size.")
    price_decimals: Places = Field(4, description="Decimals of a future's reference or final settlement price.")
    option_price_decimals: Places = Field(4, description="Decimals of an option's carried-over settlement price.")
    payment_decimals: Places = Field(2, description="Decimals of a payment per contract.")
    weight_decimals: Places = Field(8, description="Decimals of a weight in a package.")
    equalisation: StrictBool = Field(description="Pay for the value that rounding an option's lot adds or removes.")
    new_option_version: StrictBool = Field(False, description="A ratio adjustment raises an option's version by one.")
    lepo_keeps_strike: StrictBool = Field(False, description="A LEPO keeps its strike; its lot takes the whole change.")
    lepo_equalisation: StrictBool = Field(True, description="Such a LEPO is equalised like other options.")
    lot_treatment: LotTreatment = Field("single", description="The treatment where the notice names none.")
    multiply_futures: StrictBool = Field(True, description="multiply_positions applies to futures too.")
    zero_strike: Literal["hold", "smallest"] = Field(
        "hold", description="A strike that rounds to zero is held, or becomes the smallest strike that can be written."
    )
    zero_lot: Literal["close", "hold"] = Field("close", description="A lot that rounds to zero is closed, or held.")
    deduct_dividend_disadvantage: StrictBool = Field(True, description="A missed dividend lowers a right's value.")
    spin_off_ratio_from_value: StrictBool = Field(
        True, description="Compute a spin-off's ratio from its value; if false, wait for the published ratio."
    )
    exact_package_weights: StrictBool = Field(
        True, description="A split or bonus issue scales a package weight by the exact share ratio."
    )
    extend_packages: StrictBool = Field(True, description="A spin-off from a package's part adds a part, or is held.")
    takeover_cash_limit: NotNegative = Field(description="Warn if a takeover pays more than this fraction in cash.")
    list_standard_products: StrictBool = Field(
        False, description="The venue lists new standard series and futures beside the adjusted ones."
    )
    delist_idle_futures: StrictBool = Field(
        False, description="A package event delists futures with no open interest, instead of leaving them alone."
    )
    cancel_idle_orders: StrictBool = Field(True, description="Orders are cancelled in products with no open interest.")
    package_fractions_in_cash: StrictBool = Field(
        True, description="On delivery of a package, fractions of a share settle in cash; if false they are held."
    )
    dividend_year_end_month: int = Field(
        12, ge=1, le=12, strict=True, description="A dividend future's period ends on this month's third Friday."
    )
    methods: dict[str, MethodChoice] = Field(
        {}, description="The method for each type of action. One that is left out is held. If empty, Europe's."
    )
    exact_share_ratio: StrictBool = Field(False, description="Splits and bonus issues use the unrounded ratio.")
    theoretical_lot_decimals: Places | None = Field(
        None, description="A lot is first divided by the unrounded ratio, to these decimals; the ratio follows a 100's."
    )
    lot_rounding: Literal["nearest", "down", "hold"] = Field(
        "nearest", description="What becomes of a lot with more decimals than it may have."
    )
    lot_band: tuple[Positive, ...] = Field(
        (), description="A lot from the first size to below the second is the first."
    )
    strike_tick: Positive | None = Field(None, description="A new strike goes to the nearest multiple of this.")
    price_tick: Positive | None = Field(None, description="So does a future's reference price.")
    equalise_rounded_values: StrictBool = Field(
        False, description="Equalisation is the difference of two contract values, each rounded."
    )
    lepo_own_factor: StrictBool = Field(True, description="A LEPO that keeps its strike has a factor of its own.")
    futures_by_ratio: StrictBool = Field(True, description="If false, a future waits for its published figures.")
    smallest_dividend: NotNegative | None = Field(None, description="A smaller special dividend adjusts nothing.")
    currency: Currency | None = Field(None, description="The currency of that amount.")
    shared_codes: StrictBool = Field(False, description="One product code serves a share's options and its futures.")
    closures: tuple[Day, ...] = Field((), description="Days on which the venue is shut, whatever its calendar says.")
    sessions: tuple[Day, ...] = Field((), description="Days on which it trades, whatever its calendar says.")

    @field_validator("methods")
    @classmethod
    def _fit_their_actions(cls, methods: dict[str, str]) -> dict[str, str]:
        for action, method in methods.items():
            if action not in _METHODS_BY_ACTION:
                raise ValueError(f"{action} takes no method: it is no action")
            if method != "hold" and method not in _METHODS_BY_ACTION[action]:
                raise ValueError(f"{action} takes {', '.join(_METHODS_BY_ACTION[action])}")
        return dict(sorted(methods.items()))

    @field_validator("lot_band")
    @classmethod
    def _has_two_ends(cls, band: tuple[Decimal, ...]) -> tuple[Decimal, ...]:
        if band and (len(band) != 2 or band[0] >= band[1]):
            raise ValueError("give two sizes, the lower first")
        return band


class Practice(Model):
    """A venue's settings that no adjustment carries."""

    cash_rounding: Literal["per_contract", "whole_amount"] = Field(
        "per_contract", description="How variation margin and the cash due on exercise are rounded."
    )
    equalisation_rounding: Literal["per_contract", "per_position"] = Field(
        "per_contract", description="Where equalisation is rounded. It selects the adjustment's arithmetic."
    )
    dividend_threshold: Positive | None = Field(
        None, description="A dividend in the venue's list adjusts from this fraction of the cum price."
    )
    due_at: time = Field(time(22), description="From when an event is due on its last cum day, after the close.")
    time_zone: ZoneInfo = Field(ZoneInfo("UTC"), description="The time zone of due_at.")
