"""What clean bursts show of a path before anything is measured on it."""

import numpy as np

from harness.arrays import ArraySource, ComplexArray
from harness.bench.analysis import Capture, analyse
from harness.bench.reference import tap_noise_covariance
from harness.bench.scoreboard import fault_of
from harness.bench.sent import Buffer, Sent
from harness.bench.tally import Tally
from harness.errors import BenchFault
from harness.receiver.chain import PRESETS
from harness.receiver.model import model_of

MOST_CFO_CYCLES = 0.125  # a symbol
CFO_REMEDY = "lower radio.frequency_hz, or raise waveform.symbol_rate_hz"
_OWN_REACH_TAPS = 2  # either side of a path: the radios' own filters spread it no farther
_LEAST_ECHO = 1e-3  # of the power
_NOISE_DOUBT = 1.3
_KEPT_BURSTS = 16


def tally_of(samples: ComplexArray, sent: Sent, buffer: Buffer) -> Tally:
    """Score a buffer by itself, or raise what spoiled it."""
    capture = Capture(ArraySource(samples), sent.waveform.sample_rate_hz, buffer.offset_hz)
    analysis = analyse(capture, sent, buffer, PRESETS["paper"], _KEPT_BURSTS, lambda rows: None)
    if fault := fault_of(analysis):
        raise BenchFault(fault.kind, fault.message)
    return analysis.tally


def has_echoes(sent: Sent, tally: Tally) -> bool:
    """Whether the taps show power that one path through the radios' filters does not explain."""
    gram = model_of(sent.waveform).tap_correlation
    moment = np.asarray(tally.sums["second_moment"]) / tally.found
    noise = tap_noise_covariance(sent, tally)
    strongest = np.diag(gram @ moment @ gram).real.argmax()
    near = np.abs(np.arange(len(gram)) - strongest) <= _OWN_REACH_TAPS
    beyond = gram - gram[:, near] @ np.linalg.solve(gram[np.ix_(near, near)], gram[near])
    echoes = np.trace(beyond @ (moment - _NOISE_DOUBT * noise)).real
    return bool(echoes > _LEAST_ECHO * tally.mean("power"))


def no_bursts(sent: Sent) -> BenchFault:
    most_hz = MOST_CFO_CYCLES * sent.waveform.symbol_rate_hz
    return BenchFault(
        "no-signal",
        "a signal arrives, but the bursts are not found in it: turn off other transmitters and "
        f"raise radio.tx_gain_db, or if two radios may be over {most_hz:.0f} Hz apart, "
        f"{CFO_REMEDY}",
    )
