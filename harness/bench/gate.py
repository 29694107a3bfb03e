"""Holding points against limits."""

from collections.abc import Sequence

from harness.metrics.intervals import share_interval
from harness.metrics.verdict import Limits, Verdict, judge, worst
from harness.results.records import Check, Fault, Point

# Missed bursts escape the other limits, so this many fail a gated run even if no limit names them.
_DEFAULT_MAX_MISSED = 0.01


def judged(point: Point, limits: Limits) -> Point:
    """The point with its checks and its verdict."""
    if point.status != "measured":
        verdict = "fault" if point.status == "fault" else None
        return point.model_copy(update={"verdict": verdict, "checks": []})
    sent = point.bursts_sent
    missed = share_interval(sent - point.bursts_found, sent) if sent else None
    max_missed = limits.max_missed
    if max_missed is None and limits != Limits() and judge(missed, _DEFAULT_MAX_MISSED) == "fail":
        max_missed = _DEFAULT_MAX_MISSED
    if max_missed == 0 and sent:  # no interval could ever show this, so it means the count
        missed = (1 - point.bursts_found / sent,) * 2
    held = [
        ("ber", limits.max_ber, point.ber_interval),
        ("mse", limits.max_mse, point.mse_interval),
        ("loss_db", limits.max_loss_db, point.loss_interval_db),
        ("missed", max_missed, missed),
    ]
    checks = [
        Check(quantity=name, limit=limit, interval=interval, verdict=judge(interval, limit))
        for name, limit, interval in held
        if limit is not None
    ]
    return point.model_copy(update={"checks": checks, "verdict": worst(c.verdict for c in checks)})


def overall(points: Sequence[Point], faults: Sequence[Fault]) -> Verdict:
    return "fault" if faults else worst(point.verdict or "inconclusive" for point in points)
