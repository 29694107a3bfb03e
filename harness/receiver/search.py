"""Scanning a source of any length, and gathering its bursts into evenly spaced trains."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from harness.arrays import SampleSource
from harness.receiver.detect import Detections, Detector
from harness.receiver.front_end import Stretch
from harness.waveform.burst import Waveform

MAX_MISSED_SLOTS = 8  # in a row, before a train is taken to have ended
MAX_DRIFT = 2.5e-4  # between the two sample clocks
_BLOCK_SYMBOLS = 1 << 17
_TRAIN_SYMBOLS = 100_000  # short enough for one carrier offset and one drift to describe it
_SURPRISE_COST = 9.0  # what a detection must exceed to count as evidence
_EVIDENCE_NEEDED = 16.0  # one burst at a false-alarm chance of 1e-11, or several weaker ones
_CERTAIN_SURPRISE = 60.0  # above what a carrier offset wrong by a multiple of 1/N can reach


@dataclass
class Train:
    """Detections that keep to the waveform's period."""

    slots: list[int] = field(default_factory=list)
    centres: list[float] = field(default_factory=list)
    surprise: list[float] = field(default_factory=list)
    cfo_cycles: list[float] = field(default_factory=list)

    def __getitem__(self, part: slice) -> "Train":
        return Train(
            self.slots[part], self.centres[part], self.surprise[part], self.cfo_cycles[part]
        )


def evidence(surprise: list[float] | np.ndarray) -> float:
    return float(np.sum(surprise) - _SURPRISE_COST * len(surprise))


def scan(source: SampleSource, waveform: Waveform, dc_cycles: float = 0.0) -> Iterator[Detections]:
    """Each block's detections. A block is searched at every offset only if the last one fails."""
    detector = _detector(waveform)
    margin = waveform.period_samples
    block = max(_BLOCK_SYMBOLS * waveform.samples_per_symbol, 16 * margin)
    offset: float | None = None
    running = False
    for first in range(0, source.sample_count, block):
        stretch = Stretch.read(source, first - margin, first + block + margin, dc_cycles)
        trials = [] if offset is None else [detector.detect(stretch, offset)]
        held = bool(trials) and evidence(trials[0].surprise) > _EVIDENCE_NEEDED
        if not held or not (running or trials[0].surprise.max() > _CERTAIN_SURPRISE):
            trials += [detector.detect(stretch, each) for each in detector.likely_offsets(stretch)]
        if not trials:
            continue
        best = max(trials, key=lambda found: evidence(found.surprise))
        running = evidence(best.surprise) > _EVIDENCE_NEEDED
        if running:
            offset = best.cfo_cycles
        # Neighbouring blocks may place one burst slightly apart, so both keep it.
        slack = waveform.taps * waveform.samples_per_symbol + margin // 8
        inside = (best.centres >= first - slack) & (best.centres < first + block + slack)
        yield Detections(best.centres[inside], best.surprise[inside], best.cfo_cycles)


def find_trains(
    source: SampleSource, waveform: Waveform, dc_cycles: float = 0.0
) -> Iterator[Train]:
    """Trains in order of time, each short enough to be synchronized as one batch."""
    period = waveform.period_samples
    tolerance = (waveform.taps + 2) * waveform.samples_per_symbol
    batch = max(16, min(256, _TRAIN_SYMBOLS // waveform.period_symbols))
    train, strays, last = Train(), list[Train](), -np.inf

    def joins(train: Train, centre: float, surprise: float, cfo_cycles: float) -> bool:
        step = round((centre - train.centres[-1]) / period)
        error = centre - train.centres[-1] - step * period
        if step > MAX_MISSED_SLOTS + 1 or abs(error) > tolerance + MAX_DRIFT * step * period:
            return False
        train.slots.append(train.slots[-1] + step)
        train.centres.append(centre)
        train.surprise.append(surprise)
        train.cfo_cycles.append(cfo_cycles)
        return True

    for found in scan(source, waveform, dc_cycles):
        for centre, surprise in zip(found.centres.tolist(), found.surprise.tolist(), strict=True):
            if centre - last < period / 4:
                continue
            last, detection = centre, (centre, surprise, found.cfo_cycles)
            if train.slots and joins(train, *detection):
                strays = []
                if train.slots[-1] - train.slots[0] >= 1.5 * batch:
                    cut = int(np.searchsorted(train.slots, train.slots[0] + batch))
                    yield train[:cut]
                    train = train[cut:]
                continue
            # A stray is a false alarm until it, or those that follow in step, prove otherwise.
            stray = next((each for each in strays if joins(each, *detection)), None)
            if stray is None:
                stray = Train([0], [centre], [surprise], [found.cfo_cycles])
                strays = [*strays[-7:], stray]
            if evidence(stray.surprise) > _EVIDENCE_NEEDED:
                if train.slots:
                    yield train
                train, strays = stray, []
    if train.slots:
        yield train


_detector = lru_cache(maxsize=8)(Detector)
