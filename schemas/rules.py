"""A venue's rules on one effective date. Every adjustment carries a copy, so it outlives the rulebook."""

from typing import Literal

from pydantic import Field, StrictBool

from .fields import LotTreatment, Model, MonthDay, NotNegative, Places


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
