"""A close look at one point: its correlation, taps, channel, spectrum and symbols."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from harness.results.records import Correlation, Pictures, Point, Sounding
from harness.results.report.figures import Plot, plot
from harness.results.style import COLOURS, GREY, INK

_BLUE = COLOURS[0]
_FLOOR_DB = -60
_LEAST_TRACK_LENGTH = 3  # two offsets always look like a steady drift


def signal_plots(point: Point) -> list[Plot]:
    plots = []
    if point.correlation:
        plots.append(plot("S(1)/S(2) correlation", partial(_correlation, point.correlation)))
    if pictures := point.pictures:
        plots.append(plot("Channel taps", partial(_taps, pictures, point.mse_kind == "truth")))
        if pictures.symbols:
            plots.append(plot("Equalized symbols", partial(_symbols, pictures)))
        plots.append(plot("Spectrum", partial(_spectrum, pictures)))
    if sounding := point.sounding:
        plots.append(plot("Power-delay profile", partial(_delay_profile, sounding)))
        plots.append(plot("Frequency response", partial(_frequency_response, sounding)))
        if len(sounding.cfo_over_time) >= _LEAST_TRACK_LENGTH:
            plots.append(plot("Carrier offset", partial(_carrier_offset, sounding)))
    return plots


def _correlation(correlation: Correlation, axes: Axes) -> str:
    count = len(correlation.magnitude)
    lags = np.arange(count + 1) - count // 2  # it is periodic, so the peak can go in the middle
    magnitudes = np.maximum(np.array(correlation.magnitude)[lags], 10 ** (_FLOOR_DB / 20))
    axes.plot(lags * correlation.step_symbols, 20 * np.log10(magnitudes), color=_BLUE)
    axes.set(xlabel="Lag (symbols)", ylabel="Magnitude (dB)", ylim=(_FLOOR_DB, 3))
    caption = "Summed over the training, with every path moved to lag 0."
    if correlation.peak_sidelobe is None or correlation.ideal_peak_sidelobe is None:
        return caption
    return (
        f"{caption} The peak sidelobe is {correlation.peak_sidelobe:.2g} as received, and "
        f"{correlation.ideal_peak_sidelobe:.2g} as sent."
    )


def _taps(pictures: Pictures, has_truth: bool, axes: Axes) -> str:
    estimated = np.hypot(*np.transpose(pictures.taps))
    delays, peak, caption = np.arange(len(estimated)), estimated.max(), "The first burst."
    if pictures.true_taps:
        true = np.hypot(*np.transpose(pictures.true_taps))
        peak, name = true.max(), "true" if has_truth else "payload fit"
        stems = np.c_[0 * true, true / peak, np.nan * true].ravel()
        axes.plot(delays.repeat(3), stems, color=GREY, linewidth=1)
        axes.plot(delays, true / peak, "_", color=INK, markersize=8, label=name)
        if not has_truth:
            caption += " The true channel is unknown, so a fit to the known payload stands in."
    axes.plot(delays, estimated / (peak or 1), "o", color=_BLUE, markersize=3.5, label="estimated")
    axes.set(xlabel="Delay (symbols)", ylabel="Relative magnitude")
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.locator_params("x", integer=True)
    axes.legend(loc="upper right", ncols=2, borderaxespad=0)
    return caption


def _symbols(pictures: Pictures, axes: Axes) -> str:
    real, imaginary = np.transpose(pictures.symbols)
    axes.plot(real, imaginary, ".", color=_BLUE, alpha=0.5, markeredgewidth=0, markersize=5)
    axes.set(xlabel="In phase", ylabel="Quadrature")
    reach = 1.05 * max(1.5, np.abs(real).max(), 1.4 * np.abs(imaginary).max())
    axes.set(xlim=(-reach, reach), ylim=(-reach / 1.4, reach / 1.4), aspect="equal")
    return f"{len(real)} symbols from a linear equalizer. The in-phase sign is the bit."


def _spectrum(pictures: Pictures, axes: Axes) -> str:
    cycles = np.linspace(-0.5, 0.5, len(pictures.spectrum_db), endpoint=False)
    axes.plot(cycles * pictures.sample_rate_hz / 1e6, pictures.spectrum_db, color=_BLUE, lw=1)
    axes.set(xlabel="Offset from the centre (MHz)", ylabel="Power density (dB)")
    return "The capture at its first bursts, against its peak."


def _delay_profile(sounding: Sounding, axes: Axes) -> str:
    powers = np.array(sounding.delay_profile_db, float)
    delays_us = 1e6 * sounding.tap_spacing_s * np.arange(len(powers))
    floor = sounding.threshold_db - 5
    stems = np.c_[0 * powers + floor, powers, np.nan * powers].ravel()
    axes.plot(delays_us.repeat(3), stems, color=_BLUE, linewidth=1)
    axes.plot(delays_us, powers, "o", color=_BLUE, markersize=3.5)
    axes.plot(delays_us[[0, -1]], [sounding.threshold_db] * 2, "--", color=GREY, linewidth=1)
    axes.set(xlabel="Delay (µs)", ylabel="Mean power (dB)", ylim=(floor, 2))
    threshold = f"the threshold of {sounding.threshold_db:.1f} dB (dashed)".replace("-", "−")
    if sounding.rms_delay_spread_s is None:
        return f"No tap is above {threshold}."
    spread_us = 1e6 * sounding.rms_delay_spread_s
    return f"The taps above {threshold} have an RMS delay spread of {spread_us:.3g} µs."


def _frequency_response(sounding: Sounding, axes: Axes) -> str:
    response_db = np.array(sounding.frequency_response_db, float)
    axes.plot(np.array(sounding.frequencies_hz) / 1e6, response_db, color=_BLUE)
    low, high = axes.get_ylim()
    axes.set(xlabel="Offset from the carrier (MHz)", ylabel="Mean power gain (dB)")
    axes.set_ylim(min(low, -3), max(high, 3))
    return "The mean over the bursts, against the received power."


def _carrier_offset(sounding: Sounding, axes: Axes) -> str:
    seconds, offsets_hz = np.transpose(sounding.cfo_over_time)
    axes.plot(seconds, offsets_hz - offsets_hz.mean(), ".-", color=_BLUE, linewidth=1)
    axes.set(xlabel="Captured signal (s)", ylabel="Change (Hz)")
    return f"About a mean of {offsets_hz.mean():,.0f} Hz.".replace("-", "−")
