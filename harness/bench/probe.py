"""When a recording shows no bursts, trying the usual reasons on its loudest part."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from harness.arrays import ArraySource, ComplexArray, SampleSource
from harness.bench.analysis import Capture, mean_spectrum
from harness.bench.identify import Identifier
from harness.bench.sent import Buffer, Sent
from harness.receiver.chain import PRESETS, receive
from harness.receiver.model import model_of
from harness.receiver.payload import energy
from harness.receiver.synchronize import synchronize

MIN_SAMPLES_PER_SYMBOL = 1.5
_PROBE_PERIODS = 24
_MOST_PROBE_SAMPLES = 1 << 22
_OFFSET_STEP_CYCLES = 0.15  # a symbol: half of what the receiver pulls in by itself
_MOST_OFFSETS = 24
_COMMON_RATES_MHZ = (
    0.25,
    0.5,
    1,
    1.024,
    1.92,
    2,
    2.048,
    2.4,
    2.5,
    3,
    3.2,
    3.84,
    4,
    5,
    6,
    8,
    10,
    20,
)
_COMMON_RATIOS = (1, 2, 1 / 2, 4, 1 / 4, 3 / 2, 3 / 4)


class Probe:
    def __init__(self, capture: Capture, sent: Sent, buffer: Buffer) -> None:
        self._capture, self._sent, self._buffer = capture, sent, buffer
        periods = (
            _PROBE_PERIODS * sent.waveform.period_samples * max(capture.step(sent.waveform), 2)
        )
        self._samples = _loudest(capture.raw, int(min(periods, _MOST_PROBE_SAMPLES)))

    def offset_hz(self) -> float | None:
        """Where the bursts lie, if they are off centre."""
        for offset_hz in self._busy_offsets():
            capture = Capture(ArraySource(self._samples), self._capture.sample_rate_hz, offset_hz)
            if (cfo_hz := self._cfo_of_our_bursts(capture)) is not None:
                return offset_hz + cfo_hz
        return None

    def sample_rate_hz(self) -> float | None:
        """The rate at which the bursts do appear, if the stated one is wrong."""
        waveform = self._sent.waveform
        rates = [ratio * waveform.sample_rate_hz for ratio in _COMMON_RATIOS]
        for rate_hz in dict.fromkeys(rates + [1e6 * mhz for mhz in _COMMON_RATES_MHZ]):
            capture = Capture(ArraySource(self._samples), rate_hz, self._capture.offset_hz)
            usable = rate_hz >= MIN_SAMPLES_PER_SYMBOL * waveform.symbol_rate_hz
            if usable and self._cfo_of_our_bursts(capture) is not None:
                return rate_hz
        return None

    def is_mirrored(self) -> bool:
        """Whether the bursts appear with I and Q exchanged."""
        rate_hz, offset_hz = self._capture.sample_rate_hz, self._capture.offset_hz
        capture = Capture(ArraySource(self._samples.conj()), rate_hz, offset_hz)
        return self._cfo_of_our_bursts(capture) is not None

    def _busy_offsets(self) -> Iterator[float]:
        rate_hz, symbol_rate_hz = self._capture.sample_rate_hz, self._sent.waveform.symbol_rate_hz
        bins = max(round(rate_hz / symbol_rate_hz / _OFFSET_STEP_CYCLES), 8)
        if len(self._samples) < 4 * bins:
            return
        # On a logarithmic scale, a wide hump outranks a narrow spur.
        levels = np.log(mean_spectrum(self._samples, 4 * bins) + 1e-30)
        smooth = uniform_filter1d(levels, 16, mode="wrap")[::4]
        for index in np.argsort(-smooth)[:_MOST_OFFSETS]:
            yield float((index / bins - 0.5) * rate_hz)

    def _cfo_of_our_bursts(self, capture: Capture) -> float | None:
        waveform = self._sent.waveform
        model, (source, dc_cycles) = model_of(waveform), capture.tuned(waveform)
        for lock in synchronize(source, model, dc_cycles):
            bits = receive(PRESETS["iterative"], model, lock.bursts).bits
            if Identifier(self._sent, self._buffer).identify(lock, bits).max() >= 0:
                return lock.cfo_cycles * waveform.symbol_rate_hz
        return None


def _loudest(source: SampleSource, count: int) -> ComplexArray:
    starts = range(0, max(source.sample_count - count // 2, 1), count // 2)
    start = max(starts, key=lambda start: float(energy(source.read(start, count // 2))))
    return source.read(max(start - count // 4, 0), min(count, source.sample_count))
