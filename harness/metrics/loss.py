"""The extra Eb/N0 that a link needs to match its reference."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from harness.metrics.intervals import Interval

MIN_ERRORS = 50  # fewer say too little about a BER curve's position
FIRST_DROP_DB = 1.5
_DROPS_DB = (0.0, FIRST_DROP_DB, 3.0, 5.0, 8.0, 12.0, 17.0, 23.0, 30.0, 40.0, 60.0)
_LEAST_MSE_SLOPE = 0.75
_FLAT = 0.07  # dB of quality for each dB of Eb/N0: an error floor


def loss_from_ber(
    ber: float, interval: Interval, reference: Callable[[float], tuple[float, Interval]]
) -> tuple[float, Interval] | None:
    """How far the reference's Eb/N0 must drop for its BER to equal the measured one.

    `reference(drop_db)` simulates that BER. The result is None where its curve never gets there.
    """

    def quality(drop_db: float) -> float:
        simulated, (_, bound) = reference(drop_db)
        return _quality_db(simulated or bound)

    target = _quality_db(ber)
    # Just above the reference, the line through its first two points serves without a third.
    direction = -1 if target - quality(0) > max(quality(0) - quality(FIRST_DROP_DB), 0) else 1
    spans = pairwise(direction * drop for drop in _DROPS_DB)
    span = next((s for s in spans if direction * (quality(s[1]) - target) <= 0), None)
    if span is None:
        return None
    near, far = span
    slope = (quality(near) - quality(far)) / (far - near)
    if slope < _FLAT:
        return None
    loss = near + (quality(near) - target) / slope
    simulated, simulated_interval = reference(min(near, far, key=lambda drop: abs(drop - loss)))
    if not simulated:
        simulated, simulated_interval = reference(max(near, far))
    measured_doubt = [abs(_quality_db(end) - target) for end in interval]
    simulated_doubt = [abs(_quality_db(end) - _quality_db(simulated)) for end in simulated_interval]
    below, above = np.hypot(measured_doubt, simulated_doubt[::-1]) / slope
    return float(loss), (float(loss - below), float(loss + above))


def loss_from_mse(
    mse: float, interval: Interval, reference: float, reference_interval: Interval, noisier: float
) -> tuple[float, Interval] | None:
    """The ratio of the two, as long as the error is mostly noise, and so proportional to it.

    `noisier` is the reference's MSE at FIRST_DROP_DB less Eb/N0.
    """
    if 10 * np.log10(noisier / reference) < _LEAST_MSE_SLOPE * FIRST_DROP_DB:
        return None
    loss = 10 * np.log10(mse / reference)
    spread = 10 * np.hypot(np.log10(interval[1] / mse), np.log10(reference_interval[1] / reference))
    return float(loss), (float(loss - spread), float(loss + spread))


def _quality_db(ber: float) -> float:
    """The SNR in dB that gives this BER in white noise. BER curves are nearly straight in it."""
    return float(20 * np.log10(-ndtri(np.clip(ber, 1e-12, 0.499))))
