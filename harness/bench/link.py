"""What carries bursts from the generator to a capture, and the emulator as such a link."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from harness.arrays import ComplexArray
from harness.bench.ideal import mean_power
from harness.bench.profile import Profile
from harness.bench.sent import Buffer, Sent, Truth, build_stream
from harness.radio.emulator import EmulatorSettings, emulate

RETRY_WARNING = "A buffer was taken again after a fault ({})."
_EMULATOR_BUFFER_SAMPLES = 1_600_000


@dataclass(frozen=True)
class Captured:
    buffer: Buffer
    samples: ComplexArray
    frequency_hz: float | None = None


class Link(Protocol):
    """A context manager. `sent` and `describe` say what is known even if entering it fails."""

    sent: Sent
    converter_bits: int | None
    """With a converter, samples are its counts. Without, they are floats."""
    most_bursts: int
    """In one buffer."""
    retries: int
    warnings: list[str]

    def __enter__(self) -> Self: ...

    def __exit__(self, *exception: Any) -> None: ...

    def capture(self, request: Buffer) -> Captured:
        """Send and capture `request.slots` bursts, or raise BenchFault.

        The link completes the description. It may add calibration slots, up to as many again.
        """

    def describe(self) -> dict[str, Any]:
        """The radios' identity and read-back settings, for the record."""


class EmulatorLink:
    def __init__(self, profile: Profile) -> None:
        waveform = profile.waveform
        self._channel = profile.channel.multipath(waveform)
        self._settings = profile.emulator or EmulatorSettings()
        self._power = mean_power(waveform, self._channel)
        self.sent = Sent(
            source="emulator",
            waveform=waveform,
            seed=profile.seed,
            channel=self._channel,
            channel_applied=True,
        )
        self.converter_bits: int | None = None
        self.most_bursts = max(_EMULATOR_BUFFER_SAMPLES // waveform.period_samples, 16)
        self.retries = 0
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        pass

    def capture(self, request: Buffer) -> Captured:
        waveform, sps = self.sent.waveform, self.sent.waveform.samples_per_symbol
        stream = build_stream(waveform, self.sent.seed, request, self._channel)
        snr = np.inf if request.ebn0_db is None else 10 ** (request.ebn0_db / 10)
        emulated = emulate(
            stream.samples,
            self._settings,
            sample_rate_hz=waveform.sample_rate_hz,
            samples_per_symbol=sps,
            signal_power=self._power,
            noise_variance=sps * self._power / snr,
            seed=self.sent.seed,
            first_burst=request.first_burst,
        )
        stretch = 1 + self._settings.clock_ppm * 1e-6
        starts, walk = emulated.delay_samples + stream.starts * stretch, emulated.phase_noise_rad
        centres = (starts + waveform.training_centre * sps).astype(int)
        truth = Truth(
            first_start=starts[0],
            period_samples=waveform.period_samples * stretch,
            first_phase_rad=emulated.phase_rad,
            cfo_cycles_per_sample=emulated.cfo_cycles_per_sample,
            phase_noise_rad=() if walk is None else walk[centres].round(4).tolist(),
        )
        return Captured(request.model_copy(update={"truth": truth}), emulated.samples)

    def describe(self) -> dict[str, Any]:
        return {}


def open_link(profile: Profile) -> Link:
    """The profile's link, for a `with` block in the main thread, where signals arrive."""
    from harness.bench.pluto_link import PlutoLink  # which builds on this module

    return PlutoLink(profile) if profile.radio else EmulatorLink(profile)
