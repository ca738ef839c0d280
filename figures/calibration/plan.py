"""The state of an array's calibration, and what to do next, in words."""

from isofield.figures.calibration.parts import Table
from isofield.workflows.calibration.planning import Advice, CalibrationPlan
from isofield.workflows.calibration.registry import PROCEDURES


def state_of(advice: Advice) -> str:
    if advice.unsuited:
        return "Does not suit"
    return "Due" if advice.due else "Suits"


def advice_text(advice: Advice) -> str:
    if advice.unsuited:
        return f"Not for this array: {advice.unsuited}."
    return (f"Due: {advice.due}. " if advice.due else "") + f"It needs {advice.needs}."


def plan_table(plan: CalibrationPlan) -> Table:
    rows = [
        (
            PROCEDURES[advice.procedure].title,
            state_of(advice),
            (advice.last_run or "never")[:10],
            advice_text(advice),
        )
        for advice in plan.procedures
    ]
    return [("Procedure", "State", "Last run", "Why, and what it needs"), *rows]
