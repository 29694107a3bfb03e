"""From a source of samples to batches of synchronized bursts. It is told only the waveform."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
from scipy.special import fdtri

from harness.arrays import BoolArray, ComplexArray, IntArray, RealArray, SampleSource
from harness.receiver.align import Alignment, Fit, align
from harness.receiver.bursts import Bursts
from harness.receiver.equalizers import linear_symbols
from harness.receiver.estimators import fine
from harness.receiver.front_end import RATE, Stretch, symbol_rate_filter
from harness.receiver.model import BurstModel
from harness.receiver.payload import energy, power
from harness.receiver.search import MAX_MISSED_SLOTS, Train, find_trains
from harness.waveform.burst import Waveform

_STRONG_SURPRISE = 70  # about 8 dB of Eb/N0
_STEP_SIGMAS = 5.5  # how plain a step in a train must be before the train is split there
_SHORTEST_SIDE = 4  # bursts
_OUT_OF_STEP = 1.2  # a preamble's residual in its train, against its residual alone
_FEW_BURSTS = 64  # below this, the preambles leave too much offset for a payload of 256 bits
GAP_SYMBOLS = 9  # of each gap, clear of the echoes before and the burst after
_PRESENCE_FALSE_ALARMS = 1e-4  # for a slot whose place the train has already fixed


@dataclass(frozen=True)
class Lock:
    """A run of bursts on one clock and one carrier."""

    bursts: Bursts
    starts: RealArray
    """Each burst's start at the first tap, in the source's samples."""
    slots: IntArray
    """Periods from the first of them."""
    period_samples: float
    cfo_cycles: float
    gap_noise: RealArray
    """The in-band noise variance in the gap after each burst, or NaN where there is none."""
    slip_samples: float = 0.0
    """A jump in timing, too small to break the train, between the last lock and this one."""


def lies_inside(waveform: Waveform, starts: RealArray, sample_count: int) -> BoolArray:
    """Whether bursts are whole, but for the tails that carry nothing."""
    tail = waveform.pulse_symbols * waveform.samples_per_symbol
    return (starts >= -tail) & (starts + waveform.burst_samples - tail <= sample_count)


def synchronize(source: SampleSource, model: BurstModel, dc_cycles: float = 0.0) -> Iterator[Lock]:
    waveform = model.waveform
    reach = (MAX_MISSED_SLOTS + 2) * waveform.period_samples
    free_from = -np.inf
    for train, following in pairwise(chain(find_trains(source, waveform, dc_cycles), [None])):
        assert train is not None
        first, stop = int(train.centres[0]) - reach, int(train.centres[-1]) + reach
        parts = _aligned_parts(model, Stretch.read(source, first, stop, dc_cycles), train)
        ends = [part.centres[0] for part, _ in parts[1:]]
        ends.append(following.centres[0] if following else np.inf)
        for number, ((part, fit), end) in enumerate(zip(parts, ends, strict=True)):
            free_to = end - waveform.period_samples / 2
            lock = _collect(part, fit, free_from, free_to, source.sample_count)
            if lock is not None:
                free_from = lock.starts[-1] + waveform.period_samples / 2
                slip = _slip_samples(parts[number - 1], (part, fit)) if number else 0.0
                yield replace(lock, slip_samples=slip)


def _centred(train: Train) -> RealArray:
    return np.array(train.slots) - np.mean(train.slots)


def _aligned_parts(
    model: BurstModel, stretch: Stretch, train: Train, depth: int = 3
) -> list[tuple[Train, Fit]]:
    """Align a train, in parts if its timing or its fit changes abruptly somewhere."""
    slots, centres = _centred(train), np.array(train.centres)
    fit = align(
        model,
        stretch,
        slots,
        centres,
        float(np.median(train.cfo_cycles)),
        strong=bool(np.median(train.surprise) > _STRONG_SURPRISE),
    )
    if 1 < len(slots) < 3 * _SHORTEST_SIDE and (len(slots) < 4 or np.ptp(slots) >= len(slots)):
        # Bursts sent at irregular times can fall roughly in step by chance.
        alone = [_aligned_parts(model, stretch, train[n : n + 1])[0] for n in range(len(slots))]
        if np.any(fit.residuals > _OUT_OF_STEP * np.hstack([each.residuals for _, each in alone])):
            return alone
    if depth and len(slots) >= 3 * _SHORTEST_SIDE:
        sps = model.waveform.samples_per_symbol
        sigmas, cut = max(
            _step(slots, (centres - fit.alignment.starts(slots)) / sps, least_sigma=0.3),
            _step(slots, fit.timing_scores, least_sigma=1.0),
            _step(slots, np.log(fit.residuals + 1e-30), least_sigma=0.1),
        )
        if sigmas > _STEP_SIGMAS:
            halves = (train[:cut], train[cut:])
            return [
                each for half in halves for each in _aligned_parts(model, stretch, half, depth - 1)
            ]
    return [(train, fit)]


def _step(slots: RealArray, values: RealArray, least_sigma: float) -> tuple[float, int]:
    """The plainest step that a straight line leaves: its size in sigmas, and its place."""
    count = len(values)
    low, high = np.quantile(values, [0.05, 0.95])  # one odd burst is not a step
    values = np.clip(values, low, high)
    direction = slots / np.linalg.norm(slots)
    values = values - values.mean() - direction * (direction @ values)
    before = np.arange(_SHORTEST_SIDE, count - _SHORTEST_SIDE + 1)
    weights = before * (1 - before / count) - np.cumsum(direction)[before - 1] ** 2
    explained = np.cumsum(values)[before - 1] ** 2 / weights
    best = explained.argmax()
    variance = max((values @ values - explained[best]) / (count - 3), least_sigma**2)
    return float(np.sqrt(explained[best] / variance / (1 + 20 / count))), int(before[best])


def _slip_samples(earlier: tuple[Train, Fit], later: tuple[Train, Fit]) -> float:
    """How far two parts' lines disagree where they meet, if that is beyond doubt."""
    meeting = later[0].slots[0]
    before, after = (
        fit.alignment.starts(meeting - np.mean(train.slots)) for train, fit in (earlier, later)
    )
    doubt = np.hypot(earlier[1].start_doubt_samples, later[1].start_doubt_samples)
    slipped = abs(after - before) > max(0.6, doubt)
    # A new path moves the timing too, but lost samples leave the channel as it was.
    return (
        float(after - before)
        if slipped and _alike(earlier[1].taps[-16:], later[1].taps[:16])
        else 0.0
    )


def _alike(first: ComplexArray, second: ComplexArray) -> bool:
    """Whether two sets of taps have the same power and delay spread, within their scatter."""
    means, variances = [], []
    for taps in (first, second):
        powers, delays = power(taps), np.arange(taps.shape[1])
        total = powers.sum(axis=1)
        variance = powers @ delays**2 / total - (powers @ delays / total) ** 2
        features = np.array([np.log(total), np.log(1 + np.abs(variance)) / 2])
        means.append(np.median(features, axis=1))
        variances.append(2 * features.var(axis=1) / len(taps))
    return bool(np.all(np.abs(means[0] - means[1]) < 0.15 + 5 * np.sqrt(sum(variances))))


def _collect(
    train: Train, fit: Fit, free_from: float, free_to: float, sample_count: int
) -> Lock | None:
    """The train's bursts, with those that were too weak to be detected on their own."""
    alignment, model = fit.alignment, fit.alignment.model
    waveform = model.waveform
    numbers = np.arange(train.slots[0] - MAX_MISSED_SLOTS, train.slots[-1] + MAX_MISSED_SLOTS + 1)
    slots = numbers - np.mean(train.slots)
    starts = alignment.starts(slots)
    kept = lies_inside(waveform, starts, sample_count) & (starts > free_from) & (starts < free_to)
    doubtful = kept & ~np.isin(numbers, train.slots)
    clearance = waveform.burst_samples - waveform.period_samples / 2  # from another train's bursts
    kept &= ~doubtful | ((starts > free_from + clearance) & (starts < free_to - clearance))
    doubtful &= kept
    if doubtful.any():
        kept[doubtful] = _present(alignment, slots[doubtful], _centred(train))
    if not kept.any():
        return None
    bursts = _extract(alignment, slots[kept])
    if len(bursts) < _FEW_BURSTS * (waveform.payload_bits / 256) ** 2:
        offset = _offset_through_payload(model, bursts, fit.cfo_sigma_cycles)
        alignment = replace(alignment, cfo_cycles=alignment.cfo_cycles + offset)
        bursts = _extract(alignment, slots[kept])
    numbers = numbers[kept]
    gap_noise = _gap_noise(alignment, starts[kept])
    period, cfo_cycles = alignment.period, alignment.cfo_cycles
    return Lock(bursts, starts[kept], numbers - numbers[0], period, cfo_cycles, gap_noise)


def _gap_noise(alignment: Alignment, starts: RealArray) -> RealArray:
    waveform, stretch = alignment.model.waveform, alignment.stretch
    sps = waveform.samples_per_symbol
    firsts = starts + (waveform.burst_symbols + waveform.taps + 2) * sps
    # Exact zeros were put there by software or lie past the end, and say nothing of the noise.
    places = (firsts - stretch.first).astype(int)[:, None] + np.arange(GAP_SYMBOLS * sps)
    real = np.count_nonzero(stretch.samples.take(places, mode="clip"), axis=1) > 4 * sps
    real &= places[:, -1] < len(stretch.samples)
    shift = alignment.cfo_cycles / sps
    rows = stretch.rows(symbol_rate_filter(sps), firsts, sps, GAP_SYMBOLS, shift)
    return np.where(real, energy(rows) * RATE / GAP_SYMBOLS, np.nan)


def _present(alignment: Alignment, slots: RealArray, detected: RealArray) -> BoolArray:
    model, taps = alignment.model, alignment.model.waveform.taps
    preambles = alignment.preambles(slots)
    usual = model.noise_variance(alignment.preambles(detected[:32]))
    # Another signal in the slot raises its own noise, and then must be judged against that.
    noise = np.maximum(usual, model.fine.in_band_noise(preambles) / 1.5)
    degrees = len(detected[:32]) * model.preamble_samples // 2
    threshold = taps * fdtri(2 * taps, degrees, 1 - _PRESENCE_FALSE_ALARMS)
    return energy(preambles @ model.preamble_fit.basis.conj()) > threshold * noise


def _extract(alignment: Alignment, slots: RealArray) -> Bursts:
    """Whole bursts, turned so that removing the offset leaves the training centre's phase."""
    waveform = alignment.model.waveform
    rows = alignment.rows(slots, RATE * waveform.burst_symbols)
    rows *= np.complex64(np.exp(2j * np.pi * alignment.cfo_cycles * waveform.training_centre))
    return Bursts(alignment.model, rows)


def _offset_through_payload(model: BurstModel, bursts: Bursts, sigma_cycles: float) -> float:
    """The offset left over, from the equalized symbols' squares, in which the data cancels."""
    symbols = linear_symbols(model, bursts, fine(model, bursts))
    waveform = model.waveform
    time = waveform.payload_start + np.arange(waveform.payload_bits) - len(waveform.preamble) / 2
    offsets = np.linspace(-5, 5, 201) * max(sigma_cycles, 2e-5)
    turns = np.exp(-4j * np.pi * np.outer(offsets, time))
    along = (turns @ np.sum(symbols**2, axis=0)).real
    # The offset that leaves the least energy off the real axis is the likeliest.
    across = np.maximum(energy(symbols).sum() - along, 1e-9)
    likelihood = -symbols.size / 2 * np.log(across)
    return float(offsets[np.argmax(likelihood - np.linspace(-5, 5, 201) ** 2 / 2)])
