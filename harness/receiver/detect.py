"""Finding preambles in a block of samples, at one sample a symbol.

A burst is declared where a large share of a window's energy lies in the span of the preamble's
delayed copies. The share ignores scale, and in noise it has a Beta distribution, so thresholds
follow from false-alarm rates. A correlator picks the few places where it is worth computing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import betaincc, betainccinv

from harness.arrays import ComplexArray, IntArray, RealArray
from harness.compiled import compiled
from harness.receiver.front_end import Stretch, symbol_rate_filter
from harness.receiver.payload import energy, power
from harness.waveform.burst import Waveform

MAX_CFO_CYCLES = 0.14  # a symbol, either way
_CORRELATOR_FALSE_ALARMS = 3e-4  # for each position in noise
_SHARE_FALSE_ALARMS = 1e-5
_LEAD = 4  # silent symbols before the burst that the window includes
_TONE_SHARE = 0.7  # a window whose fitted energy is mostly one frequency is a tone
_OFFSET_TRIALS = 4  # places in a block at which every carrier offset is tried
_RIVAL_SHARE = 0.7
_QUARTER_TURNS = np.array([1, -1j, -1, 1j], np.complex64)


@dataclass(frozen=True)
class Detections:
    """Bursts found in one block, at one carrier offset."""

    centres: RealArray
    """Where a burst would start if it took one path at its channel's mean delay, in samples."""
    surprise: RealArray
    """-ln of the chance that noise would fit as well."""
    cfo_cycles: float


class Detector:
    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._filter = symbol_rate_filter(waveform.samples_per_symbol)
        self._signs = np.cumprod(waveform.preamble).astype(np.float32)
        self._paths = waveform.taps + 2  # the pulse spills a symbol to each side
        self._window = _LEAD + len(self._signs)
        copies = [
            np.r_[np.zeros(_LEAD + n), self._signs][: self._window] for n in range(self._paths)
        ]
        self._copies = np.array(copies).T
        self._basis = np.linalg.qr(self._copies)[0].astype(np.complex64)
        self._inverse = np.linalg.pinv(self._copies, 1e-2).T.astype(np.complex64)
        self._shape = (self._paths, self._window - self._paths)
        self._threshold = betainccinv(self._paths, len(self._signs), _CORRELATOR_FALSE_ALARMS)

    def detect(self, stretch: Stretch, cfo_cycles: float) -> Detections:
        symbols = self._symbols(stretch, cfo_cycles)
        statistic = _correlator(symbols, self._signs, self._paths)
        spacing = self._waveform.burst_symbols - self._waveform.taps
        positions, windows, shares = self._best_windows(
            symbols, _peaks(statistic, self._threshold, spacing)
        )
        chance = betaincc(*self._shape, np.minimum(shares.astype(float), 1 - 1e-6))
        lines = power(fft.fft(windows, fft.next_fast_len(4 * self._window))).max(axis=1, initial=0)
        kept = chance < _SHARE_FALSE_ALARMS
        kept &= lines < _TONE_SHARE * self._window * shares * energy(windows)
        windows, shares = windows[kept], shares[kept]

        noise = (1 - shares) * energy(windows) / self._shape[1]
        floor = 2 * noise[:, None] * energy(self._inverse.T)
        weights = np.maximum(power(windows @ self._inverse) - floor, 1e-6 * floor + 1e-37)
        delays = weights @ np.arange(self._paths) / weights.sum(axis=1)
        pulse_centre = (self._waveform.pulse_symbols + 1) / 2
        centres = (positions[kept] + delays - pulse_centre) * self._waveform.samples_per_symbol
        surprise = -np.log(np.maximum(chance[kept], 1e-300))
        return Detections(stretch.first + centres, surprise, cfo_cycles + self._trim(windows))

    def likely_offsets(self, stretch: Stretch) -> list[float]:
        """Carrier offsets worth a search, from where S(2) repeats S(1), which no offset hides."""
        waveform, length = self._waveform, self._waveform.training_length
        symbols = self._symbols(stretch, 0.0)
        starts = np.array(waveform.s2_starts)
        turns = (self._signs[starts + length - 1] * self._signs[starts - 1]).astype(np.float32)
        repeats = _repetition(symbols, starts - length + waveform.taps // 2, turns, length)
        places = _peaks(repeats, 0.1, len(self._signs))
        reach = length + waveform.taps
        size = fft.next_fast_len(4 * len(self._signs))
        offsets = fft.fftfreq(size)
        allowed = np.abs(offsets) <= MAX_CFO_CYCLES
        offsets = offsets[allowed]
        padded = np.pad(symbols, (reach, reach + self._paths + len(self._signs)))
        found: list[float] = []
        for place in places[np.argsort(-repeats[places])[:_OFFSET_TRIALS]]:
            near = padded[place : place + 2 * reach + self._paths + len(self._signs)]
            rows = sliding_window_view(near, len(self._signs))
            totals = np.cumsum(power(fft.fft(rows * self._signs, size)[:, allowed]), axis=0)
            spans = totals[self._paths :] - totals[: -self._paths]
            level = np.convolve(power(near), np.ones(self._paths + len(self._signs)), "valid")
            scores = (spans / (len(self._signs) * level[: len(spans), None] + 1e-30)).max(axis=0)
            # An offset wrong by a multiple of 1/N can score as well here, so keep the rivals.
            least = max(1.1 * self._threshold, _RIVAL_SHARE * scores.max())
            for column in np.argsort(-scores)[: np.count_nonzero(scores > least)]:
                if all(abs(offsets[column] - other) > 4.5 / size for other in found):
                    found.append(float(offsets[column]))
        return found

    def _symbols(self, stretch: Stretch, cfo_cycles: float) -> ComplexArray:
        """One sample a symbol, derotated so that a burst is its ±1 signs through a channel."""
        sps = self._waveform.samples_per_symbol
        count = 4 * (len(stretch.samples) // (4 * sps) + 1)
        start = np.array([float(stretch.first)])
        symbols = stretch.rows(self._filter, start, sps, count, cfo_cycles / sps)[0]
        _derotate(symbols)
        return symbols

    def _best_windows(
        self, symbols: ComplexArray, peaks: IntArray
    ) -> tuple[IntArray, ComplexArray, RealArray]:
        trials = peaks[:, None] + np.arange(-2, 3)
        indices = trials[..., None] + np.arange(-_LEAD, len(self._signs))
        windows = np.where(indices < 0, 0, symbols.take(indices, mode="clip"))
        fitted = energy(windows.reshape(-1, self._window) @ self._basis).reshape(trials.shape)
        shares = fitted / (energy(windows) + 1e-37)
        best = np.arange(len(peaks)), shares.argmax(axis=1)
        return trials[best], windows[best], shares[best]

    def _trim(self, windows: ComplexArray) -> float:
        """The change of carrier offset, within the preamble's resolution, that fits best."""
        if not len(windows):
            return 0.0
        changes = np.linspace(-1, 1, 17) / self._window
        turns = np.exp(-2j * np.pi * np.outer(changes, np.arange(self._window)))
        fitted = energy((windows[:32] * turns[:, None].astype(np.complex64)) @ self._basis)
        return float(changes[fitted.sum(axis=1).argmax()])


@compiled
def _derotate(symbols: ComplexArray) -> None:
    for n in range(len(symbols)):
        symbols[n] *= _QUARTER_TURNS[n & 3]


@compiled
def _moving_sums(values: RealArray, width: int) -> RealArray:
    """Each value plus those after it, by doubling: no running total can drown a quiet part."""
    count = len(values) - width + 1
    sums, doubled = np.zeros(max(count, 0), np.float32), values.copy()
    offset, size = 0, 1
    while size <= width and count > 0:
        if width & size:
            for n in range(count):
                sums[n] += doubled[np.uint64(offset + n)]
            offset += size
        doubled = doubled[:-size] + doubled[size:]
        size *= 2
    return sums


@compiled
def _correlator(symbols: ComplexArray, signs: RealArray, paths: int) -> RealArray:
    """The matched filter's energy over `paths` delays, as a share of the most it could be."""
    length, chunk = len(signs), 1024
    count = max(len(symbols) - length - paths, 0)
    statistic, parts = np.empty(count, np.float32), symbols.view(np.float32)
    for first in range(0, count, chunk):
        size = min(chunk, count - first)
        sums = np.zeros(2 * (size + paths - 1), np.float32)
        for k in range(0, length - length % 4, 4):
            s0, s1, s2, s3 = signs[k : k + 4]
            near = parts[2 * (first + k) :]
            for n in range(len(sums)):
                sums[n] += s0 * near[n] + s1 * near[n + 2] + s2 * near[n + 4] + s3 * near[n + 6]
        for k in range(length - length % 4, length):
            near = parts[2 * (first + k) :]
            for n in range(len(sums)):
                sums[n] += signs[k] * near[n]
        matched = _moving_sums(_powers(sums), paths)
        near = parts[2 * first : 2 * (first + size + length + paths - 2)]
        level = _moving_sums(_powers(near), length + paths - 1)
        for n in range(size):
            statistic[np.uint64(first + n)] = matched[n] / (length * level[n] + np.float32(1e-30))
    return statistic


@compiled
def _powers(parts: RealArray) -> RealArray:
    powers = np.empty(len(parts) // 2, np.float32)
    for n in range(len(powers)):
        powers[n] = parts[2 * n] ** 2 + parts[2 * n + 1] ** 2
    return powers


@compiled
def _repetition(symbols: ComplexArray, starts: IntArray, turns: RealArray, lag: int) -> RealArray:
    """The squared coherence of samples `lag` apart, over windows at `starts`, at each position."""
    count = max(len(symbols) - starts[-1] - 2 * lag, 0)
    coherence, products = np.empty(count, np.float32), symbols[lag:] * np.conj(symbols[:-lag])
    # Tones repeat at every lag, but everywhere alike.
    steady = np.complex64(products.sum() * lag * (turns[0] + turns[-1]) / max(len(products), 1))
    for first in range(0, count, 2048):
        size = min(2048, count - first)
        stop = first + size + starts[-1] + lag
        real = _moving_sums(products[first:stop].real.copy(), lag)
        imag = _moving_sums(products[first:stop].imag.copy(), lag)
        levels = _moving_sums(_powers(symbols[first : stop + lag].view(np.float32)), 2 * lag)
        a, b = np.uint64(starts[0]), np.uint64(starts[-1])  # the same, for a single sequence
        for n in range(np.uint64(size)):
            along = turns[0] * real[a + n] + turns[-1] * real[b + n]
            across = turns[0] * imag[a + n] + turns[-1] * imag[b + n]
            unsteady = (along - steady.real) ** 2 + (across - steady.imag) ** 2
            level = (levels[a + n] + levels[b + n]) / np.float32(2) + np.float32(1e-15)
            coherence[np.uint64(first) + n] = min(along**2 + across**2, unsteady) / level**2
    return coherence


@compiled
def _peaks(values: RealArray, threshold: float, spacing: int) -> IntArray:
    """Places above the threshold that no higher value follows within `spacing`."""
    peaks = np.empty(len(values) // spacing + 1, np.int64)
    count, best = 0, -1
    for n in range(len(values)):
        if values[n] > threshold:
            if best < 0 or n - best >= spacing:
                count += 1
                best = n
            elif values[n] > values[best]:
                best = n
            peaks[count - 1] = best
    return peaks[:count]
