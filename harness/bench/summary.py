"""From a point's running totals to its record."""

from typing import Any

import numpy as np

from harness.bench.reference import ReferenceLink, tap_noise_covariance
from harness.bench.sent import Sent
from harness.bench.tally import Tally
from harness.metrics import sounding
from harness.metrics.bounds import crlb, matched_filter_ber
from harness.metrics.intervals import Interval
from harness.metrics.loss import FIRST_DROP_DB, MIN_ERRORS, loss_from_ber, loss_from_mse
from harness.receiver.chain import Receiver, uses_payload
from harness.receiver.front_end import RATE
from harness.receiver.synchronize import GAP_SYMBOLS
from harness.results.records import Correlation, Point, Reference, Sounding
from harness.waveform.correlation import ideal_correlation, peak_sidelobe

MAX_MEASURABLE_DB = 50  # above it, the harness's own filters and arithmetic start to show
_BAND_CYCLES = np.linspace(-0.5, 0.5, 33)  # a symbol: where GMSK has the power to measure


def summarize(sent: Sent, tally: Tally, receiver: Receiver, ebn0_db: float | None) -> Point:
    if not tally.found:
        return Point(status="fault", ebn0_db=ebn0_db, bursts_sent=tally.sent)
    waveform, trials = sent.waveform, tally.trials
    power = max(tally.mean("power"), 1e-3 * tally.mean("noise"))
    measured_db = float(10 * np.log10(RATE * power / _noise_variance(tally)))
    exact_db = ebn0_db if sent.source == "emulator" and ebn0_db is not None else measured_db
    kind = "truth" if trials.totals("truth")[1] else "reference"
    # An estimate that used the payload shares its noise with a payload fit, so only a truth can
    # score it. Without one, the estimate scored is that from the training alone.
    final = kind == "truth" and uses_payload(receiver)
    kinds = ["truth"] if final else ["truth", "reference"]
    fields: dict[str, Any] = {
        "ebn0_db": ebn0_db,
        "ebn0_measured_db": measured_db,
        "bursts_sent": tally.sent,
        "bursts_found": tally.found,
        "mse": trials.ratio(kind),
        "mse_interval": trials.interval(kind),
        "mse_kind": kind,
        "mse_of": "training and payload" if final else "training",
        "mse_by_kind": {k: trials.ratio(k) if k in kinds else None for k in ("truth", "reference")},
        "crlb": crlb(waveform, exact_db),
        **trials.ber(repeats=max(tally.found / tally.distinct, 1)),
        "cfo_hz": tally.mean("cfo_hz"),
        "clock_ppm": 1e6
        * (tally.mean("period") * waveform.symbol_rate_hz / waveform.period_symbols - 1),
        "fit_residual_db": _decibels(
            tally.mean("unexplained") / power, _least_residual(tally, power)
        ),
        "correlation": _correlation(sent, tally),
        "sounding": _sounding(sent, tally, power),
        "pictures": tally.pictures,
    }
    if fields["mse"] is None and (bound := trials.ratio("uncorrected")):
        # Less than the payload fit's own error, which cannot then be taken off: give the bound.
        fields |= {"mse": bound, "mse_interval": (0.0, bound)}
    link = ReferenceLink(sent, tally, receiver, measured_db)
    bounds = matched_filter_ber(link.powers / link.powers.mean(), measured_db)
    point = Point(**fields, matched_filter_ber=bounds.mean())
    return point.model_copy(
        update=_against_reference(point, link, "truth" if final else "training")
    )


def _noise_variance(tally: Tally) -> float:
    """From the payloads, unless the gaps between the bursts are plainly quieter.

    Then the payloads also hold distortion, phase noise or Doppler. Counting those as noise would
    lower the measured Eb/N0 and the reference with it, and so hide the loss that they cause.
    """
    in_payloads, gaps = tally.mean("noise"), tally.mean("gaps")
    if not gaps:
        return in_payloads
    in_gaps = tally.mean("gap_noise") / gaps
    doubt = 3.5 * np.sqrt(1 / (GAP_SYMBOLS * gaps * tally.found) + 1 / (25 * tally.found))
    return in_gaps if in_gaps * np.exp(doubt) < in_payloads else in_payloads


def _against_reference(point: Point, link: ReferenceLink, estimate: str) -> dict[str, Any]:
    trials = link.at(0.0)
    reference = Reference(mse=trials.ratio(estimate), **trials.ber())
    assert point.ber_interval is not None
    assert reference.ber_interval is not None

    def reference_ber(drop_db: float) -> tuple[float, Interval]:
        scores = link.at(drop_db).ber()
        return scores["ber"], scores["ber_interval"]

    loss, basis = None, "ber"
    enough = point.bit_errors >= MIN_ERRORS
    worse = enough and point.ber_interval[0] > reference.ber_interval[1]
    if point.ber and (worse or (enough and reference.bit_errors >= MIN_ERRORS)):
        loss = loss_from_ber(point.ber, point.ber_interval, reference_ber)
    # A good MSE must not stand in for a BER that is plainly worse than the reference's.
    if not loss and not worse and point.mse and point.mse_interval and point.mse_interval[0]:
        interval, noisier = trials.interval(estimate), link.at(FIRST_DROP_DB).ratio(estimate)
        if reference.mse and interval and noisier:
            loss = loss_from_mse(point.mse, point.mse_interval, reference.mse, interval, noisier)
            basis = "mse"
    if not loss or (point.ebn0_measured_db or 0) > MAX_MEASURABLE_DB:
        return {"reference": reference}
    return {
        "reference": reference,
        "loss_db": loss[0],
        "loss_interval_db": loss[1],
        "loss_from": basis,
    }


def _least_residual(tally: Tally, power: float) -> float:
    """Below this share, what is unexplained cannot be told from noise."""
    return 0.03 * tally.mean("noise") / power / np.sqrt(max(tally.found / 10, 1))


def _decibels(ratio: float, least: float = 0.0) -> float | None:
    return round(float(10 * np.log10(ratio)), 2) if ratio > least else None


def _correlation(sent: Sent, tally: Tally) -> Correlation:
    summed = np.asarray(tally.sums["correlation"])
    return Correlation(
        step_symbols=1 / RATE,
        magnitude=np.round(np.abs(summed / summed[0]), 5).tolist(),
        peak_sidelobe=peak_sidelobe(sent.waveform, summed),
        ideal_peak_sidelobe=peak_sidelobe(sent.waveform, ideal_correlation(sent.waveform)),
    )


def _sounding(sent: Sent, tally: Tally, power: float) -> Sounding:
    spacing_s = 1 / sent.waveform.symbol_rate_hz
    moment = np.asarray(tally.sums["second_moment"]) / tally.found
    noise = tap_noise_covariance(sent, tally).astype(complex)
    profile, threshold = sounding.delay_profile(moment, noise, tally.found)
    peak = max(profile.max(), threshold)
    delays_s = spacing_s * np.arange(len(profile))
    response = sounding.frequency_response(moment - noise, _BAND_CYCLES) / power
    return Sounding(
        tap_spacing_s=spacing_s,
        delay_profile_db=[_decibels(tap / peak, threshold / peak) for tap in profile],
        threshold_db=round(10 * np.log10(threshold / peak), 2),
        rms_delay_spread_s=sounding.rms_delay_spread(delays_s, profile, threshold),
        frequencies_hz=(_BAND_CYCLES / spacing_s).tolist(),
        frequency_response_db=[_decibels(each) for each in response],
        path_gain_db=round(10 * np.log10(power) - tally.mean("gain_db"), 3),
        cfo_over_time=tally.cfo_track.rows().tolist(),
    )
