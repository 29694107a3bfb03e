"""Signs of damage in the samples themselves, where the bursts' timing alone leaves doubt."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import BoolArray, ComplexArray, IntArray
from harness.receiver.front_end import RATE
from harness.receiver.payload import energy, power
from harness.waveform.burst import Waveform

_COARSE_SHARE = 0.1  # of samples that equal their neighbour: beyond it, runs come by chance
_TAIL_SYMBOLS = 48
_LEAST_LIKENESS = 0.5  # of a burst's tail to its prediction; chance gives about 0.15
_SHIFT_SIGMAS = 4.5
_SHIFT_SIDE = 8  # bursts


def frozen_runs(samples: ComplexArray, shortest: int) -> tuple[IntArray, IntArray]:
    """The starts and stops of runs of one value, as a recorder leaves where it fills a hole.

    >>> frozen_runs(np.r_[1:40, np.zeros(9), 1:40], 8)
    (array([39]), array([48]))
    """
    sparse = samples[:: shortest // 2]
    if not (sparse[1:] == sparse[:-1]).any():
        return np.zeros(0, int), np.zeros(0, int)
    starts, stops = _runs(samples[1:] == samples[:-1])
    lengths = stops - starts
    long = lengths + 1 >= shortest
    if lengths[~long].sum() > _COARSE_SHARE * (len(samples) - lengths[long].sum()):
        long[:] = False
    return starts[long], stops[long] + 1


def repeats_itself(samples: ComplexArray, lags: range) -> bool:
    """Whether a stretch as long as one of the lags occurs twice running, bit for bit."""
    changing = np.r_[True, samples[1:] != samples[:-1]]
    for lag in lags:
        same = samples[lag:] == samples[:-lag]
        # A silence of constant samples also repeats, and does not count.
        if _longest_run(same) >= lag and _longest_run(same & changing[lag:]) >= min(lag, 8):
            return True
    return False


def slip_symbols(waveform: Waveform, received: ComplexArray, payload: IntArray) -> int:
    """How late a burst's tail comes against its own preamble, in whole symbols.

    Such a slip hides from the train's timing, because a long channel's taps absorb it.
    """
    sent = waveform.model_copy(update={"samples_per_symbol": RATE}).modulate(payload[None])[0]
    padded = np.pad(sent, (RATE * waveform.taps, RATE))
    paths = sliding_window_view(padded, len(sent))[::RATE].T
    head, tail = RATE * len(waveform.preamble), RATE * _TAIL_SYMBOLS
    predicted = paths @ np.linalg.lstsq(paths[:head], received[:head], rcond=1e-2)[0]
    reach = max(waveform.taps // 2, 1)
    tails = sliding_window_view(predicted, tail)[::-RATE][: 2 * reach + 1]
    heard = received[: len(sent) - RATE * reach][-tail:]
    likeness = np.abs(tails @ heard.conj()) / np.sqrt(energy(tails) * energy(heard) + 1e-30)
    plain = likeness.max() > max(_LEAST_LIKENESS, 1.2 * likeness[reach])
    return int(likeness.argmax()) - reach if plain else 0


def shift_place(taps: ComplexArray) -> int | None:
    """The burst from which a channel that fills the tap window has moved, emptying an edge."""
    count, powers = len(taps), power(taps).astype(float)
    if count < 2 * _SHIFT_SIDE:
        return None
    edges = powers[:, [0, -1]]
    balance = (edges[:, 0] - edges[:, 1]) / (edges.sum(axis=1) + 1e-30)
    cuts = np.arange(_SHIFT_SIDE, count - _SHIFT_SIDE + 1)
    steps = np.cumsum(balance - balance.mean())[cuts - 1] ** 2 / (cuts * (1 - cuts / count))
    cut = int(cuts[steps.argmax()])
    scatter = np.concatenate([side - side.mean() for side in np.split(balance, [cut])])
    fills = np.maximum(edges[:cut].mean(axis=0), edges[cut:].mean(axis=0)).min() > powers.mean() / 4
    slow_fading = scatter[1:] @ scatter[:-1] > 0.3 * (scatter @ scatter)
    plain = steps.max() > _SHIFT_SIGMAS**2 * max(scatter.var(), 0.01)
    return cut if plain and fills and not slow_fading else None


def _runs(flags: BoolArray) -> tuple[IntArray, IntArray]:
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False]))
    return edges[::2], edges[1::2]


def _longest_run(flags: BoolArray) -> int:
    starts, stops = _runs(flags)
    return int((stops - starts).max(initial=0))
