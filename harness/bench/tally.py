"""Running totals for one point, in memory that does not grow with the number of bursts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.arrays import ComplexArray, IntArray, RealArray
from harness.metrics.intervals import Interval, ber_interval, ratio_interval, unseen_errors
from harness.results.records import Pictures

_TRIALS = 8192
_TRACK_POINTS = 256


class Trials:
    """Sums by independent trial. A burst that is received again joins its first reception."""

    def __init__(self) -> None:
        self._sums: dict[str, RealArray] = {}

    def add(self, name: str, numbers: IntArray, amounts: np.ndarray, sizes: np.ndarray) -> None:
        """Add to a ratio of sums, such as errors over bits."""
        sums = self._sums.setdefault(name, np.zeros((2, _TRIALS)))
        np.add.at(sums[0], numbers % _TRIALS, amounts.astype(float))
        np.add.at(sums[1], numbers % _TRIALS, sizes.astype(float))

    def add_powers(self, numbers: IntArray, powers: RealArray) -> None:
        """Each burst's received power, from which the BER's interval learns how deep fades go."""
        self.add("power", numbers, powers, np.ones(len(numbers)))
        self.add("squared power", numbers, powers.astype(float) ** 2, np.ones(len(numbers)))

    def merge(self, other: "Trials") -> None:
        for name, sums in other._sums.items():
            self._sums[name] = self._sums.get(name, 0) + sums

    def __getstate__(self) -> dict[str, tuple[IntArray, RealArray]]:
        """A worker's share fills few of the trials, so only those travel."""
        used = {name: np.flatnonzero(sums.any(axis=0)) for name, sums in self._sums.items()}
        return {name: (used[name], sums[:, used[name]]) for name, sums in self._sums.items()}

    def __setstate__(self, state: dict[str, tuple[IntArray, RealArray]]) -> None:
        self._sums = {name: np.zeros((2, _TRIALS)) for name in state}
        for name, (used, sums) in state.items():
            self._sums[name][:, used] = sums

    def totals(self, name: str) -> tuple[float, float]:
        amount, size = self._used(name).sum(axis=1)
        return float(amount), float(size)

    def ratio(self, name: str) -> float | None:
        """None unless both sums are above zero: with few bursts a corrected MSE may not be."""
        amount, size = self.totals(name)
        return amount / size if amount > 0 and size > 0 else None

    def interval(self, name: str) -> Interval | None:
        return ratio_interval(*self._used(name)) if self.ratio(name) else None

    def ber(self, repeats: float = 1) -> dict[str, Any]:
        """The fields that a record has for its bit errors."""
        errors, bits = self.totals("errors")
        if not bits:
            return {}
        used = self._used("errors")
        power, bursts = self.totals("power")
        variance = self.totals("squared power")[0] * bursts / power**2 - 1 if power > 0 else 0
        unseen = unseen_errors(bits / max(bursts, 1), variance)
        interval = ber_interval(used[0], used[1], repeats, unseen)
        return {
            "bits": int(bits),
            "bit_errors": int(errors),
            "ber": errors / bits,
            "ber_interval": interval,
        }

    def _used(self, name: str) -> RealArray:
        sums = self._sums.get(name, np.zeros((2, 0)))
        return sums[:, sums[1] != 0]


class Thinned:
    """Evenly spaced rows of a stream of any length, never more than `limit` of them."""

    def __init__(self, limit: int) -> None:
        self._limit, self._stride, self._seen = limit, 1, 0
        self._parts: list[np.ndarray] = []

    def add(self, rows: np.ndarray) -> None:
        self._parts.append(rows[-self._seen % self._stride :: self._stride].copy())
        self._seen += len(rows)
        self._thin_to(self._stride)

    def merge(self, other: "Thinned") -> None:
        self._thin_to(other._stride)
        if other._parts:
            self._parts.append(other.rows()[:: self._stride // other._stride])
        self._seen += other._seen
        self._thin_to(self._stride)

    def rows(self) -> np.ndarray:
        return np.concatenate(self._parts) if self._parts else np.zeros(0)

    def _thin_to(self, stride: int) -> None:
        while self._stride < stride or sum(map(len, self._parts)) > self._limit:
            self._parts = [self.rows()[::2]] if self._parts else []
            self._stride *= 2


@dataclass
class Tally:
    reference_bursts: int
    sent: int = 0
    found: int = 0
    distinct: int = 0
    """How many different bursts the transmissions held."""
    seconds: float = 0.0
    trials: Trials = field(default_factory=Trials)
    sums: dict[str, float | ComplexArray] = field(default_factory=dict)
    """Quantities summed over the bursts found."""
    pictures: Pictures | None = None

    def __post_init__(self) -> None:
        self.numbers = Thinned(self.reference_bursts)
        self.taps = Thinned(self.reference_bursts)
        self.cfo_track = Thinned(_TRACK_POINTS)

    def add(self, **amounts: float | ComplexArray) -> None:
        for name, amount in amounts.items():
            self.sums[name] = self.sums.get(name, 0) + amount

    def mean(self, name: str) -> float:
        return np.asarray(self.sums[name]).item() / self.found

    def merge(self, other: "Tally") -> None:
        """Take in a buffer that followed those so far."""
        if len(track := other.cfo_track.rows()):
            self.cfo_track.add(track + np.array([self.seconds, 0]))
        self.sent += other.sent
        self.found += other.found
        self.distinct += other.distinct
        self.seconds += other.seconds
        self.trials.merge(other.trials)
        self.numbers.merge(other.numbers)
        self.taps.merge(other.taps)
        self.add(**other.sums)
        self.pictures = self.pictures or other.pictures
