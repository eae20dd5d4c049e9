"""The arithmetic of one series, in words and numbers."""

from .contract import Rounding
from .ratios import shown


def step_text(step: Rounding) -> str:
    """One step as a line: its formula, its exact value and how that was rounded."""
    if not step.formula:
        return f"{step.name}: {shown(step.result)}, {step.how}"
    formula = step.formula.format(*map(shown, step.operands))
    how = step.how or f"to {step.places} decimals"
    return f"{step.name}: {formula} = {shown(step.exact)}, {how} {shown(step.result)}"
