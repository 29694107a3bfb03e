"""Holding the bursts' arrival times against their numbers, to catch lost or repeated samples."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import BoolArray, IntArray, SampleSource
from harness.bench.sent import Buffer
from harness.receiver.search import MAX_DRIFT
from harness.receiver.synchronize import Lock
from harness.waveform.burst import Waveform

_ZERO_RUN = 16  # samples: more than a converter gives by chance inside a burst
_REMEDY = (
    "The bursts around it are damaged, so the numbers do not describe the link. Record again at "
    "a lower sample rate, or on a less loaded computer."
)


@dataclass(frozen=True)
class _Seen:
    slot: int
    start: float
    misfit: bool
    lock_size: int


class Continuity:
    """Counts the slots that a buffer's samples cover, and keeps the first sign of damage.

    `raw` is the recording before any resampling, with `step` of its samples to one of ours.
    """

    def __init__(self, waveform: Waveform, buffer: Buffer, raw: SampleSource, step: float) -> None:
        self._waveform, self._buffer, self._raw, self._step = waveform, buffer, raw, step
        self._last: _Seen | None = None
        self._first_slot = self._spanned = 0
        self.damage: str | None = None

    def follow(self, lock: Lock, kept: BoolArray, slots: IntArray, misfits: BoolArray) -> None:
        """Take in the `kept` bursts of a lock; `misfits` match their payloads badly."""
        starts, period = lock.starts[kept], lock.period_samples

        def seen(index: int) -> _Seen:
            return _Seen(int(slots[index]), float(starts[index]), bool(misfits[index]), len(slots))

        if self._last is None:
            earlier = self._slots_in(starts[0], int(slots[0]))
            self._first_slot, self._spanned = int(slots[0]) - earlier, earlier + 1
        else:
            self._spanned += self._check(self._last, seen(0), period, lock.slip_samples)
        steps = np.diff(lock.slots[kept])
        regular = (np.diff(slots) - steps) % self._buffer.slots == 0
        self._spanned += int(steps[regular].sum())
        for index in np.flatnonzero(~regular).tolist():
            self._spanned += self._check(seen(index), seen(index + 1), period, 0)
        for start in starts[misfits][:8]:
            burst = self._samples(start + period / 16, start + self._waveform.burst_samples)
            if _longest_run(burst == 0) >= _ZERO_RUN:
                self._report(start, "samples were replaced by zeros")
        self._last = seen(-1)

    def bursts_covered(self) -> int:
        """The bursts that were sent while the recording ran, whether found or not."""
        if self._last is None or self._buffer.scored_once:
            return self._buffer.bursts
        room = self._raw.sample_count / self._step - self._last.start - self._waveform.burst_samples
        count = self._spanned + self._slots_in(room, self._buffer.slots - 1 - self._last.slot)
        if self._buffer.calibration_every is None:
            return count
        slots = (self._first_slot + np.arange(count)) % self._buffer.slots
        return count - int(self._buffer.is_calibration(slots).sum())

    def _slots_in(self, samples: float, most: int) -> int:
        count = max(int(samples / self._waveform.period_samples), 0)
        return count if self._buffer.cyclic else min(count, most)

    def _check(self, before: _Seen, after: _Seen, period: float, slip: float) -> int:
        """Compare two bursts that follow each other, and return the slots from one to the next."""
        waveform, cycle = self._waveform, self._buffer.slots
        elapsed = after.start - before.start
        steps = (after.slot - before.slot - 1) % cycle + 1
        if self._buffer.cyclic:
            steps += cycle * max(round((elapsed / period - steps) / cycle), 0)
        lateness = slip or elapsed - steps * period
        # Separate locks may place the tap window differently, and short ones more so.
        window = 4 if min(before.lock_size, after.lock_size) >= 32 else waveform.taps + 2
        tolerance = window * waveform.samples_per_symbol + MAX_DRIFT * elapsed
        if not slip and abs(lateness) <= tolerance:
            return steps
        size = f"about {abs(lateness) * self._step:,.0f} samples were"
        if lateness < 0 and steps > cycle / 2:
            self._report(after.start, "samples were lost or repeated: the bursts are out of order")
        elif lateness < 0:
            self._report(after.start, f"{size} lost")
        elif slip or self._buffer.cyclic or before.misfit or self._repeats(before, after, lateness):
            self._report(after.start, f"{size} repeated or inserted")
        else:
            return steps  # a silence between groups of bursts
        return max(min(steps, round(elapsed / period)), 1)

    def _repeats(self, before: _Seen, after: _Seen, lateness: float) -> bool:
        """Whether a stretch about as long as the lateness occurs twice running, bit for bit."""
        if lateness > 2 * self._waveform.period_samples:  # a burst would have come twice
            return False
        margin = 4 * self._waveform.period_samples
        samples = self._samples(
            before.start - margin, min(after.start, before.start + margin) + margin
        )
        changing = np.r_[True, samples[1:] != samples[:-1]]
        doubt = self._waveform.taps * self._waveform.samples_per_symbol
        lags = np.arange(max((lateness - doubt) * self._step, 4), (lateness + doubt) * self._step)
        for lag in lags.astype(int):
            same = samples[lag:] == samples[:-lag]
            # A silence of constant samples also repeats, and does not count.
            if _longest_run(same) >= lag and _longest_run(same & changing[lag:]) >= min(lag, 8):
                return True
        return False

    def _samples(self, first: float, stop: float) -> np.ndarray:
        return self._raw.read(int(first * self._step), int((stop - first) * self._step))

    def _report(self, start: float, what: str) -> None:
        self.damage = self.damage or f"Near sample {start * self._step:,.0f}, {what}. {_REMEDY}"


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~np.r_[False, flags, False])).max()) - 1
