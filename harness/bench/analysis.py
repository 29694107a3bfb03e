"""One buffer's samples through the receiver, and the receiver's output against what was sent."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from harness.arrays import BoolArray, ComplexArray, IntArray, SampleSource
from harness.bench.continuity import Continuity
from harness.bench.identify import Identifier
from harness.bench.payload_fit import fine_responses, fit_payloads
from harness.bench.sent import Buffer, Sent
from harness.bench.tally import Tally
from harness.bench.truth import TrueTaps, calibrated_taps, emulated_taps
from harness.interpolation import Resampled
from harness.receiver.bursts import Bursts, Paths
from harness.receiver.chain import PRESETS, Output, Receiver, receive
from harness.receiver.correlate import path_aligned_correlation
from harness.receiver.equalizers import linear_symbols
from harness.receiver.model import model_of
from harness.receiver.payload import energy, power
from harness.receiver.synchronize import Lock, synchronize
from harness.results.records import BurstRows, Pictures, pairs
from harness.waveform.burst import Waveform

_SPECTRUM_BINS = 256
_TRACK_STRIDE = 32  # bursts between the points of the offset's track


@dataclass(frozen=True)
class Capture:
    """Samples as they were recorded, and how to bring them to the waveform's rate and centre."""

    raw: SampleSource
    sample_rate_hz: float
    offset_hz: float = 0.0
    first_sample: int = 0
    """Where `raw` begins in its recording."""

    def step(self, waveform: Waveform) -> float:
        step = self.sample_rate_hz / waveform.sample_rate_hz
        return 1.0 if abs(step - 1) < 1e-5 else step  # so small a difference is clock drift

    def tuned(self, waveform: Waveform) -> tuple[SampleSource, float]:
        """The source for the receiver, and where the radio's DC lies in it, in cycles a sample."""
        step, shift = self.step(waveform), self.offset_hz / self.sample_rate_hz
        source = self.raw if step == 1 and not shift else Resampled(self.raw, step, shift)
        return source, -shift * step


@dataclass
class Analysis:
    tally: Tally
    damage: str | None = None
    """The first sign of lost or repeated samples."""
    strangers: int = 0
    """Bursts in step with each other whose payloads were not sent in this buffer."""
    misfits: int = 0
    rows: list[BurstRows] = field(default_factory=list)


def analyse(
    capture: Capture,
    sent: Sent,
    buffer: Buffer,
    receiver: Receiver,
    reference_bursts: int,
    on_rows: Callable[[BurstRows], None] | None = None,
) -> Analysis:
    """The rows go to `on_rows` as they come, or else are kept in the result."""
    scorer = _Scorer(capture, sent, buffer, receiver, Analysis(Tally(reference_bursts)))
    source, dc_cycles = capture.tuned(sent.waveform)
    analysis = scorer.analysis
    for lock in synchronize(source, scorer.model, dc_cycles):
        if rows := scorer.score(lock):
            (on_rows or analysis.rows.append)(rows)
    analysis.damage = scorer.continuity.damage
    analysis.tally.sent = max(scorer.continuity.bursts_covered(), analysis.tally.found)
    analysis.tally.distinct = buffer.bursts
    analysis.tally.seconds = capture.raw.sample_count / capture.sample_rate_hz
    return analysis


class _Scorer:
    def __init__(
        self, capture: Capture, sent: Sent, buffer: Buffer, receiver: Receiver, analysis: Analysis
    ) -> None:
        self._capture, self._sent, self._buffer, self._receiver = capture, sent, buffer, receiver
        self._step = capture.step(sent.waveform)
        self._identifier = Identifier(sent, buffer)
        self._scored = np.zeros(buffer.slots if buffer.scored_once else 0, bool)
        self.model = model_of(sent.waveform)
        self.continuity = Continuity(sent, buffer, capture.raw, self._step)
        self.analysis = analysis

    def score(self, lock: Lock) -> BurstRows | None:
        model, tally = self.model, self.analysis.tally
        output = receive(self._receiver, model, lock.bursts)
        slots = self._identify(lock, output)
        named, kept = slots >= 0, self._worth_scoring(slots)
        misfits = np.zeros(len(slots), bool)
        if not kept.any():
            if named.any():
                self.continuity.follow(lock, named, slots[named], misfits[named])
            return None
        which = slice(None) if kept.all() else kept  # a slice copies nothing
        numbers = self._buffer.first_burst + slots[which]
        payloads = self._identifier.payloads(slots[which])
        spectra = lock.bursts.payload_spectrum.reshape(len(slots), -1)
        fit = fit_payloads(model, spectra[which], payloads)
        misfits[which] = fit.misfits
        self.analysis.misfits += int(fit.misfits.sum())
        self.continuity.follow(lock, named, slots[named], misfits[named])
        # Below 6 dB of Eb/N0, an error in the fitted drift can empty an edge tap too.
        if fit.misfits.any() and fit.powers.mean() > 2 * fit.noise_variance:
            self.continuity.check_taps(lock.starts[which], fit.taps)

        count, taps = len(numbers), output.taps[which]
        errors = np.count_nonzero(output.bits[which] != payloads, axis=1)
        bits = np.full(count, payloads.shape[1])
        tally.trials.add("errors", numbers, errors, bits)
        tally.trials.add_powers(numbers, fit.powers)
        difference = energy(output.training_taps[which] - fit.taps)
        tally.trials.add(
            "reference", numbers, difference - fit.tap_noise, energy(fit.taps) - fit.tap_noise
        )
        tally.trials.add("uncorrected", numbers, difference, energy(fit.taps))
        if truth := self._truth(lock, slots, kept, spectra):
            tally.trials.add("truth", numbers, *truth.error_and_energy(taps))

        waveform = model.waveform
        retuned_hz = self._capture.offset_hz - self._buffer.offset_hz
        cfo_hz = retuned_hz + lock.cfo_cycles[which] * waveform.symbol_rate_hz
        starts = lock.starts[which] * self._step
        tally.found += count
        tally.add(
            power=float(fit.powers.sum()) + count * fit.unexplained_power,
            unexplained=count * fit.unexplained_power,
            noise=count * fit.noise_variance,
            tap_noise=float(fit.tap_noise.sum()),
            gap_noise=float(np.nansum(lock.gap_noise[which])),
            gaps=int(np.isfinite(lock.gap_noise[which]).sum()),
            gain_db=count * self._buffer.gain_db,
            cfo_hz=float(cfo_hz.sum()),
            period=count * lock.clock_period_samples * self._step / self._capture.sample_rate_hz,
            second_moment=fit.taps.T.astype(complex) @ fit.taps.conj(),
            correlation=path_aligned_correlation(
                model, lock.bursts.training_samples[which], fit.taps
            ),
        )
        tally.numbers.add(numbers)
        tally.taps.add(fit.taps)
        tally.cfo_track.add(np.c_[starts / self._capture.sample_rate_hz, cfo_hz][::_TRACK_STRIDE])
        if tally.pictures is None:
            compared = truth.taps if truth else fit.taps
            tally.pictures = self._pictures(lock.bursts.samples[which], taps, compared, starts[0])
        return BurstRows(
            numbers=numbers.tolist(),
            kinds=["payload"] * count,
            samples=self._capture.first_sample + starts,
            cfo_hz=cfo_hz,
            taps=taps,
            decisions=output.bits[which],
            bits=bits,
            bit_errors=errors,
        )

    def _identify(self, lock: Lock, output: Output) -> IntArray:
        slots = self._identifier.identify(lock, output.bits)
        if slots.max() < 0 and self._receiver != PRESETS["iterative"]:
            # A poor receiver must show as bit errors, not as bursts that nobody sent.
            best = receive(PRESETS["iterative"], self.model, lock.bursts)
            slots = self._identifier.identify(lock, best.bits)
        if (unnamed := int(np.count_nonzero(slots < 0))) > 1:
            self.analysis.strangers += unnamed
        return slots

    def _worth_scoring(self, slots: IntArray) -> BoolArray:
        kept = (slots >= 0) & ~self._buffer.is_calibration(slots)
        if self._buffer.scored_once:
            first = np.zeros(len(slots), bool)
            first[np.unique(slots, return_index=True)[1]] = True
            kept &= first & ~self._scored[slots]
            self._scored[slots[kept]] = True
        return kept

    def _truth(
        self, lock: Lock, slots: IntArray, kept: BoolArray, spectra: ComplexArray
    ) -> TrueTaps | None:
        sent, buffer = self._sent, self._buffer
        clean = (slots >= 0) & buffer.is_calibration(slots)
        if not (sent.channel and sent.channel_applied and (buffer.truth or clean.any())):
            return None
        draw = sent.channel.draw(sent.seed, buffer.first_burst + slots[kept])
        if buffer.truth:
            return emulated_taps(self.model, draw, buffer.truth, slots[kept], lock.starts[kept])
        payloads = self._identifier.payloads(slots[clean])
        responses = fine_responses(self.model, spectra[clean], payloads)
        return calibrated_taps(
            self.model,
            draw,
            lock.starts[kept],
            responses,
            lock.starts[clean],
            buffer.calibration_delay_symbols,
        )

    def _pictures(
        self, rows: ComplexArray, taps: ComplexArray, compared: ComplexArray, start: float
    ) -> Pictures:
        bursts, paths = Bursts(self.model, rows[:8]), Paths(self.model.tap_delays, taps[:8])
        symbols = linear_symbols(self.model, bursts, paths)[:, :32].ravel()
        return Pictures(
            sample_rate_hz=self._capture.sample_rate_hz,
            spectrum_db=spectrum_db(self._capture.raw, int(start)),
            symbols=pairs(symbols.astype(complex).round(2)),
            taps=pairs(taps[0]),
            true_taps=pairs(compared[0]),
        )


def mean_spectrum(samples: ComplexArray, bins: int) -> np.ndarray:
    """Welch's average of Hann-windowed power spectra, from the lowest frequency to the highest."""
    frames = samples[: len(samples) // bins * bins].reshape(-1, bins)
    return fft.fftshift(power(fft.fft(frames * np.hanning(bins).astype(np.float32))).mean(axis=0))


def spectrum_db(source: SampleSource, start: int) -> list[float]:
    spectrum = mean_spectrum(source.read(start, 256 * _SPECTRUM_BINS), _SPECTRUM_BINS).astype(float)
    return np.round(10 * np.log10(spectrum / spectrum.max() + 1e-12), 1).tolist()
