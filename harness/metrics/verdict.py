"""Limits, and the verdict that an interval gives against them."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from harness.metrics.intervals import Interval
from harness.settings import Settings

Verdict = Literal["pass", "fail", "inconclusive", "fault"]
_BEST_TO_WORST: tuple[Verdict, ...] = ("pass", "inconclusive", "fail", "fault")


class Limits(Settings):
    """The `[limits]` table of a profile. Each limit applies to every point."""

    max_ber: float | None = Field(default=None, gt=0, le=1)
    max_mse: float | None = Field(default=None, gt=0)
    max_loss_db: float | None = None
    max_missed: float | None = Field(default=None, ge=0, le=1)
    """The share of the bursts sent that may go unfound."""


def judge(interval: Interval | None, limit: float) -> Verdict:
    """
    >>> judge((1, 2), 3), judge((1, 4), 3), judge((4, 5), 3)
    ('pass', 'inconclusive', 'fail')
    """
    if interval is not None and interval[1] <= limit:
        return "pass"
    return "fail" if interval is not None and interval[0] > limit else "inconclusive"


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=_BEST_TO_WORST.index, default="pass")
