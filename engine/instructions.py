"""What an event does to whole products: order books, listings and product ISINs."""

from collections.abc import Iterator

from ..schemas.adjustment import Adjustment, Instruction, InstructionKind
from ..schemas.rules import Rules


def cancels_orders_in(adjustment: Adjustment, product: str) -> bool:
    """Whether the event empties this product's order book."""
    rules = adjustment.rules
    if rules is None or not adjustment.cancels_orders:
        return False
    if product in adjustment.event.delisted:
        return True
    if product not in adjustment.event.products:
        return False
    return rules.cancel_idle_orders or product not in adjustment.idle_products


def may_cancel_orders_in(adjustment: Adjustment, product: str) -> bool:
    """The same for an event to come, which will do so once it has its terms."""
    if adjustment.status in ("final", "no_adjustment"):
        return cancels_orders_in(adjustment, product)
    return product in adjustment.event.products or product in adjustment.event.delisted


def instructions_for(adjustment: Adjustment, rules: Rules) -> tuple[Instruction, ...]:
    """What to do to each of the event's products, in the order of their codes."""
    return tuple(
        Instruction(product=product, instruction=kind, details=details)
        for product in sorted({*adjustment.event.products, *adjustment.event.delisted})
        for kind, details in _for_product(adjustment, product, rules)
    )


def _for_product(adjustment: Adjustment, product: str, rules: Rules) -> Iterator[tuple[InstructionKind, str]]:
    event = adjustment.event
    method = adjustment.method
    effective = adjustment.effective_date
    if cancels_orders_in(adjustment, product):
        yield "delete_orders", f"after the close of {adjustment.last_cum_date}; new orders from {effective}"
    if adjustment.status != "final":
        return
    is_option = event.products.get(product) == "option"
    idle = product in adjustment.idle_products
    if product in event.delisted or method == "cash_settlement":
        yield "delist", f"from {effective}"
    elif idle and method == "package" and not is_option and rules.delist_idle_futures:
        yield "delist", f"from {effective}: no open interest"
    elif not idle:
        yield from _listing_changes(adjustment, is_option, rules)
        isins = event.product_isins.get(product)
        if isins and isins.old != isins.new:
            yield "change_product_isin", f"{isins.old} becomes {isins.new} on {effective}"


def _listing_changes(adjustment: Adjustment, is_option: bool, rules: Rules) -> Iterator[tuple[InstructionKind, str]]:
    effective = adjustment.effective_date
    if adjustment.method == "package":
        yield "no_new_maturities", f"from {effective}, on the package {adjustment.package}"
    elif adjustment.method == "ratio" and rules.list_standard_products:
        if is_option:
            yield "list_standard_series", f"standard lot size, version 0, from {effective}"
        else:
            yield "list_standard_contract", "standard lot size, on a date that the exchange will publish"
            yield "no_new_maturities", f"from {effective}; discontinued once its open interest is gone"
