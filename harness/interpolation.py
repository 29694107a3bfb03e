"""Filtering at arbitrary instants: the one kernel behind resampling, delays and decimation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import ComplexArray, RealArray, SampleSource
from harness.compiled import LANES, compiled, short_dot

_PHASES = 1024  # rounds an instant by at most 1/2048 sample


@dataclass(frozen=True, eq=False)
class Interpolator:
    """A low-pass filter with no delay that can be evaluated between samples."""

    table: RealArray  # (phases + 1, taps)

    @classmethod
    def of(cls, response: Callable[[RealArray], RealArray], reach_samples: float) -> "Interpolator":
        """Tabulate an impulse response that is zero beyond ±`reach_samples`."""
        reach = LANES // 2 * int(np.ceil(2 * reach_samples / LANES))
        phases = max(16, min(_PHASES, 64 * _PHASES // reach))
        time = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
        table = np.where(np.abs(time) < reach_samples, response(time), 0)
        return cls((table / table.sum(axis=1).mean()).astype(np.float32))

    @property
    def reach_samples(self) -> int:
        return self.table.shape[1] // 2

    def rows(
        self,
        samples: ComplexArray,
        starts: ArrayLike,
        step: float,
        count: int,
        shift_cycles: float = 0.0,
    ) -> ComplexArray:
        """The filtered signal at `starts[row] + step * arange(count)`, as (rows, count).

        The signal is first moved down by `shift_cycles` a sample, with zero phase at each
        row's start. Samples outside the array count as zero.
        """
        starts = np.array(starts, np.float64, ndmin=1)
        span = int(np.ceil(step * count)) + 2 * self.reach_samples + 2
        lead = starts - np.floor(starts) + self.reach_samples - 1
        phases = np.exp(2j * np.pi * shift_cycles * lead).astype(np.complex64)
        output = np.empty((len(starts), count), np.complex64)
        flat = np.ascontiguousarray(samples, np.complex64).view(np.float32).view()
        flat.flags.writeable = False  # one compiled signature serves every caller
        rotation = _rotation(shift_cycles, span)
        _filter_rows(flat, starts, float(step), self.table, rotation, phases, output)
        return output

    def read(
        self, source: SampleSource, starts: ArrayLike, step: float, count: int, shift_cycles: float
    ) -> ComplexArray:
        """`rows`, reading only what it needs from a source."""
        starts = np.array(starts, np.float64, ndmin=1)
        first = int(np.floor(starts.min())) - self.reach_samples
        stop = int(np.ceil(starts.max() + step * count)) + self.reach_samples + 1
        return self.rows(
            source.read(first, stop - first), starts - first, step, count, shift_cycles
        )


def oscillator(cycles_per_sample: float, count: int, phase_cycles: float = 0.0) -> ComplexArray:
    """exp(2πj (phase + frequency n)) for n < count, as the product of two short tables."""
    width = int(np.sqrt(count)) + 1
    steps = np.arange(width)
    fine = np.exp(2j * np.pi * cycles_per_sample * steps)
    coarse = np.exp(2j * np.pi * (cycles_per_sample * width * steps + phase_cycles))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


@lru_cache(maxsize=4)
def _rotation(shift_cycles: float, count: int) -> RealArray:
    rotation = oscillator(-shift_cycles, count)
    return np.stack([rotation.real, rotation.imag])


@compiled
def _filter_rows(
    flat: RealArray,
    starts: RealArray,
    step: float,
    table: RealArray,
    rotation: RealArray,
    phases: ComplexArray,
    output: ComplexArray,
) -> None:
    taps, span = table.shape[1], rotation.shape[1]
    phase_count = table.shape[0] - 1
    real, imag = np.empty(span, np.float32), np.empty(span, np.float32)
    for row in range(len(starts)):
        whole = int(np.floor(starts[row]))
        first = whole - taps // 2 + 1
        low = min(max(0, -first), span)
        high = max(low, min(span, len(flat) // 2 - first))
        real[:low] = imag[:low] = real[high:] = imag[high:] = 0
        inside = flat[2 * (first + low) : 2 * (first + high)]
        cos, sin = rotation[0, low:high], rotation[1, low:high]
        real_inside, imag_inside = real[low:high], imag[low:high]
        for n in range(high - low):
            real_inside[n] = inside[2 * n] * cos[n] - inside[2 * n + 1] * sin[n]
            imag_inside[n] = inside[2 * n] * sin[n] + inside[2 * n + 1] * cos[n]
        for column in range(output.shape[1]):
            time = starts[row] - whole + step * column
            index = int(time)
            weights = taps * int((time - index) * phase_count + 0.5)
            sum_real = short_dot(table, weights, real, index, taps)
            sum_imag = short_dot(table, weights, imag, index, taps)
            output[row, column] = phases[row] * np.complex64(complex(sum_real, sum_imag))


def kaiser(position: RealArray, beta: float) -> RealArray:
    """Kaiser's window at positions from -1 to 1."""
    return np.i0(beta * np.sqrt(np.clip(1 - position**2, 0, None))) / np.i0(beta)


def windowed_sinc(time: RealArray, reach: float) -> RealArray:
    return np.where(np.abs(time) < reach, np.sinc(time) * kaiser(time / reach, 7.0), 0)


@lru_cache(maxsize=8)
def low_pass(period_samples: float = 1.0, reach_periods: int = 16) -> Interpolator:
    """A filter that keeps what a sampling period of `period_samples` can carry."""
    return Interpolator.of(
        lambda time: windowed_sinc(time / period_samples, reach_periods),
        reach_periods * period_samples,
    )


@cache
def root_nyquist(period_samples: float, reach_periods: int) -> Interpolator:
    """A root-raised-cosine filter: white noise sampled every `period_samples` stays white."""
    roll_off = 0.3

    def response(time_samples: RealArray) -> RealArray:
        time = time_samples / period_samples
        edges = np.sinc(roll_off * time + 0.25) * np.cos(np.pi * (time + 0.25))
        edges += np.sinc(roll_off * time - 0.25) * np.cos(np.pi * (time - 0.25))
        pulse = (1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * edges
        return pulse * kaiser(time / reach_periods, 2.0)

    return Interpolator.of(response, reach_periods * period_samples)


@dataclass(frozen=True)
class Resampled:
    """A source moved down by `shift_cycles` a sample and then read every `step` samples."""

    source: SampleSource
    step: float
    shift_cycles: float = 0.0

    @property
    def sample_count(self) -> int:
        return int(np.ceil(self.source.sample_count / self.step))

    def read(self, start: int, count: int) -> ComplexArray:
        if self.step == 1:
            mixer = oscillator(-self.shift_cycles, count, -self.shift_cycles * start % 1)
            return self.source.read(start, count) * mixer
        # Keep the band that both rates can carry, wherever the shift has put the signal.
        interpolator = low_pass(max(self.step, 1.0))
        output = np.empty(count, np.complex64)
        piece = max(256, int(2**19 / self.step))  # bounds the memory at any ratio
        for offset in range(0, count, piece):
            time, size = (start + offset) * self.step, min(piece, count - offset)
            row = interpolator.read(self.source, time, self.step, size, self.shift_cycles)[0]
            output[offset : offset + size] = row * np.exp(-2j * np.pi * self.shift_cycles * time)
        return output
