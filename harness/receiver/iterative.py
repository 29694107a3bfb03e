"""The iterative receiver: soft interference cancellation, re-estimation and phase tracking.

Equalization is expectation propagation. A widely linear MMSE filter and a symbol-by-symbol
soft decision take turns, and each passes on only what it added to the other's belief. Between
rounds the soft symbols refine the carrier phase and then the channel.
"""

import numpy as np
from scipy import fft

from harness.arrays import ComplexArray, RealArray
from harness.receiver.bursts import Bursts, Decisions, Paths, signal_power
from harness.receiver.equalizers import fold, matched_filter
from harness.receiver.estimators import fine_gram
from harness.receiver.front_end import RATE
from harness.receiver.model import BurstModel
from harness.receiver.payload import power

_PASSES = 2  # of the equalizer in each round
_ROUNDS = 3  # of re-estimation, and twice as many while the phase is still moving
_DAMPING = 0.7  # the weight of a new belief against the last
_PHASE_BLOCKS = 8
_SETTLED_RAD = 0.08
_LEAST_WANDER_RAD = 0.1  # the prior's rms phase at the payload's end, if the bursts show no more


class _Belief:
    """A Gaussian stand-in for what is known of each symbol, with one variance for each burst."""

    def __init__(self, count: int, bits: int) -> None:
        self.mean: RealArray = np.zeros((count, bits), np.float32)
        self.variance: RealArray = np.ones((count, 1), np.float32)
        self.symbols = self.soft = self.mean
        self.doubt = self.variance
        self._bins = np.r_[1, np.full(bits // 2 - 1, 2), 1].astype(np.float32)[:, None] / bits

    def refine(self, matched: ComplexArray, precision: RealArray) -> None:
        weights = 1 / (1 + self.variance * precision)
        gain = (precision * weights) @ self._bins
        innovation = matched - precision * fft.rfft(self.mean)
        self.symbols = self.mean + fft.irfft(innovation * (weights / gain), overwrite_x=True)
        noise = (weights @ self._bins) / gain

        self.soft = np.tanh(self.symbols / noise)
        certainty = np.vecdot(self.soft, self.soft)[:, None] / np.float32(self.soft.shape[1])
        self.doubt = np.maximum(1 - certainty, np.float32(1e-6))
        # How much of the soft decision merely repeats its input, and must not be fed back.
        echo = np.minimum(self.doubt / noise, np.float32(0.9))
        step = np.float32(_DAMPING) / (1 - echo)
        self.mean = (1 - _DAMPING) * self.mean + step * self.soft - (step * echo) * self.symbols
        self.variance = (1 - _DAMPING) * self.variance + step * self.doubt


class _PhaseTracker:
    """Smooths the phase errors of blocks of the payload, as an offset plus a random walk."""

    def __init__(self, model: BurstModel, snr: float) -> None:
        self._time = model.payload.time_symbols - model.waveform.training_centre
        self._time /= self._time[-1]
        self._centres = self._time.reshape(_PHASE_BLOCKS, -1).mean(axis=1)
        self._noise = _PHASE_BLOCKS / (2 * snr * len(self._time))
        self._last: RealArray = np.zeros(_PHASE_BLOCKS, np.float32)
        self.unsettled: RealArray = np.zeros((1, 1), np.float32)
        """Each burst's mean squared change of phase in the last round."""

    def _covariance(self, time: RealArray) -> RealArray:
        return (np.outer(self._centres, time) + np.minimum.outer(self._centres, time)) / 2

    def corrected(self, received: ComplexArray, expected: ComplexArray) -> ComplexArray:
        blocks = (len(received), _PHASE_BLOCKS, -1)
        errors = np.angle(np.vecdot(expected.reshape(blocks), received.reshape(blocks)))
        errors = np.unwrap(errors).astype(np.float32)
        shape = self._covariance(self._centres)
        seen = (np.mean(errors**2) - 2 * self._noise) / shape.diagonal().mean()
        noise = np.eye(_PHASE_BLOCKS) * self._noise / max(seen, _LEAST_WANDER_RAD**2)
        smoother = np.linalg.solve(shape + noise, self._covariance(self._time))
        phase = errors @ smoother.astype(np.float32)
        self.unsettled = np.mean((errors - self._last) ** 2, axis=1, keepdims=True)
        self._last = errors
        correction = np.empty_like(received)
        correction.real, correction.imag = np.cos(phase), -np.sin(phase)
        correction *= received
        return correction


def iterative(model: BurstModel, bursts: Bursts, paths: Paths) -> Decisions:
    payload, fine, looks = model.payload, model.fine, bursts.payload_spectrum.shape
    main_pulse = payload.pulse_spectra[0]
    samples = payload.derotated(bursts.samples)
    received = cleaned = bursts.payload_spectrum.reshape(len(bursts), -1)
    response = paths.response(model)
    level = signal_power(bursts)
    basis = fine.basis_for(level / bursts.noise_variance)
    gram = fine_gram(model, bursts)[: basis.size, : basis.size]
    preambles = bursts.samples[:, : model.preamble_samples]
    preamble_matched = preambles @ fine.regressors[:, : basis.size].conj()
    tracker = _PhaseTracker(model, level / bursts.noise_variance)
    belief = _Belief(len(bursts), payload.bits)
    weak_share = 1 - power(main_pulse).sum() / power(payload.pulse_spectra).sum()
    known_samples = model.preamble_samples

    for number in range(2 * _ROUNDS + 1):
        if number:
            sent, weak = payload.sent_parts(belief.soft)
            if not paths.exact:
                expected = fft.ifft(response * sent, overwrite_x=True)
                received = fft.fft(tracker.corrected(samples, expected), overwrite_x=True)
                sent_power = power(sent) + (payload.bits * belief.doubt) * power(main_pulse)
                coefficients, _ = basis.fit(
                    received, sent, sent_power, extra_gram=gram, extra_matched=preamble_matched
                )
                response = coefficients @ basis.responses
                paths = Paths(basis.delays_symbols, coefficients @ basis.mixing.T)
                known_samples = model.preamble_samples + samples.shape[1]
            cleaned = received - response * weak
        # The channel's error, the phase's error and what is left of the weaker pulses act as noise.
        channel_error = 0 if paths.exact else RATE * model.waveform.taps / known_samples
        distortion = weak_share * belief.doubt + tracker.unsettled
        noise = bursts.noise_variance * (1 + channel_error) + RATE * level * distortion
        scale = (1 / (RATE * noise)).astype(np.float32)
        main = (response * main_pulse).reshape(looks)
        matched, gain = fold(*matched_filter(cleaned.reshape(looks), main))
        matched *= scale
        gain *= scale
        for _ in range(_PASSES):
            belief.refine(matched, gain)
        if number >= _ROUNDS and tracker.unsettled.max() < _SETTLED_RAD**2:
            break
    belief.refine(matched, gain)
    return Decisions(belief.symbols, paths)
