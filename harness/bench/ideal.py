"""The link with nothing wrong but its channel and white noise, and a receiver told the timing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harness import seeded
from harness.arrays import IntArray, RealArray
from harness.bench.tally import Trials
from harness.bench.truth import true_taps
from harness.channel.apply import apply_channel
from harness.channel.impairments import white_noise
from harness.channel.multipath import Draw, Multipath
from harness.receiver.bursts import Bursts, Paths
from harness.receiver.chain import Receiver, receive
from harness.receiver.front_end import RATE
from harness.receiver.model import BurstModel, model_of
from harness.results.records import BurstRows
from harness.waveform.burst import Waveform


def mean_power(waveform: Waveform, channel: Multipath) -> float:
    """The received power, averaged over fading, that Eb/N0 refers to."""
    delays = channel.delays_symbols
    return channel.mean_power(model_of(waveform).payload.correlation(delays, delays))


def burst_powers(model: BurstModel, draw: Draw) -> RealArray:
    """The received power of each burst, in the middle of its payload."""
    gains = draw.gains(float(model.payload.time_symbols.mean()))
    correlation = model.payload.correlation(draw.delays_symbols, draw.delays_symbols)
    return np.vecdot(gains, gains @ correlation).real


@lru_cache(maxsize=16)
def _best_delay(model: BurstModel, delays: tuple[float, ...], powers: tuple[float, ...]) -> float:
    paths, weights = np.array(delays), np.array(powers) / sum(powers)
    if np.array_equal(paths, model.tap_delays):
        return 0.0
    choices = np.arange(-np.ceil(paths[weights.argmax()]), 3, 0.125)
    fitted = []
    for delay in choices:
        cross = model.payload.correlation(model.tap_delays, paths + delay)
        fitted.append(
            np.sum(cross * np.linalg.solve(model.tap_correlation, cross), axis=0) @ weights
        )
    return float(choices[np.argmax(np.array(fitted) > max(fitted) - 1e-5)])


def ideal_delay(waveform: Waveform, channel: Multipath) -> float:
    """Where ideal timing puts the channel in the tap window: the earliest of the best fits."""
    return _best_delay(model_of(waveform), channel.delays_symbols, tuple(channel.path_powers))


@dataclass(frozen=True)
class IdealBatch:
    """Bursts to simulate. Its noise depends on `seed` and `noise_key` alone."""

    waveform: Waveform
    receiver: Receiver
    seed: int
    numbers: IntArray
    draw: Draw
    delay_symbols: float
    noise_key: int
    perfect_csi: bool = False

    def run(self, noise_densities: Sequence[float], trials: Sequence[Trials]) -> BurstRows:
        """Score the same bursts and noise at each N0, in units of a unit signal's symbol energy.

        The rows returned are those of the last.
        """
        waveform, model, draw = self.waveform, model_of(self.waveform), self.draw
        sps, count = waveform.samples_per_symbol, len(self.numbers)
        payloads = waveform.payloads(self.seed, self.numbers)
        spacing = waveform.period_samples + sps * int(draw.delays_symbols.max())
        starts = spacing * np.arange(count) + 8 * sps
        stream = apply_channel(
            waveform.modulate(payloads), draw, sps, starts, spacing * (count + 1)
        )
        first = starts - sps * self.delay_symbols
        clean = model.filter.rows(stream, first, sps / RATE, RATE * waveform.burst_symbols)
        rng = seeded.generator(self.seed, seeded.Stream.REFERENCE_NOISE, self.noise_key)
        noise = white_noise(clean.size, RATE, rng).reshape(clean.shape)
        truth = true_taps(model, draw, None, self.delay_symbols)
        known = None
        if self.perfect_csi:
            gains = draw.gains(float(model.payload.time_symbols.mean()))
            known = Paths(draw.delays_symbols + self.delay_symbols, gains, exact=True)

        places = self.noise_key + np.arange(count)
        bits = np.full(count, waveform.payload_bits)
        for density, scores in zip(noise_densities, trials, strict=True):
            bursts = Bursts(model, clean + np.float32(np.sqrt(density)) * noise)
            output = receive(self.receiver, model, bursts, known)
            errors = np.count_nonzero(output.bits != payloads, axis=1)
            scores.add("errors", places, errors, bits)
            if not self.perfect_csi:
                scores.add("truth", places, *truth.error_and_energy(output.taps))
                scores.add("training", places, *truth.error_and_energy(output.training_taps))
        return BurstRows(
            numbers=self.numbers.tolist(),
            kinds=["payload"] * count,
            samples=self.numbers * float(waveform.period_samples),
            cfo_hz=np.zeros(count),
            taps=output.taps,
            decisions=output.bits,
            bits=bits,
            bit_errors=errors,
        )
