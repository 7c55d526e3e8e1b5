"""What becomes of the rows that an earlier release stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridsync.runner.job import Row

_CLEARLY = 1e-3  # relative, and absolute below 1: more than an adaptive integrator makes of rounding


@dataclass(frozen=True)
class Revision:
    """The edition of a study's rows. A release that adds a column or corrects a value raises `number`.

    `upgrade(row, number)` gets a stored row of an earlier revision, and gives it back completed, or None if
    its case must be solved again. The rows of a version-1 checkpoint are of revision 1.
    """

    number: int = 1
    upgrade: Callable[[Row, int], Row | None] = lambda row, number: None
    reason: str = ""  # a sentence for the user, on why rows are completed or solved again
    in_version_1: Callable[[Any], bool] | None = None  # whether such a checkpoint has a case; by default all
    # The cases follow from the rows of an earlier run of the same command, which has checked the inputs.
    # They change where those rows were solved again, so other cases are begun afresh and not refused.
    derived_cases: bool = False

    def current(self, row: Row, number: int) -> Row | None:
        """A row of the revision `number` as it would be now, or None if it is outdated."""
        return row if number == self.number else self.upgrade(dict(row), number)


def disagree(stored: Any, solved: Any) -> bool:
    """Whether two rows clearly differ in a number. Text may be reworded, or name either side of a tie."""
    if isinstance(stored, dict):
        return any(disagree(value, solved[name]) for name, value in stored.items() if name in solved)
    if isinstance(stored, list) and isinstance(solved, list):
        # Lists of names, such as the branches that tripped, count by their length.
        return len(stored) != len(solved) or any(map(disagree, stored, solved))
    if _is_number(stored) and _is_number(solved):
        return not math.isclose(stored, solved, rel_tol=_CLEARLY, abs_tol=_CLEARLY)
    return _is_number(stored) != _is_number(solved)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not math.isnan(value)
