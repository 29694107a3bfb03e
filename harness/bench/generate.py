"""Writing bursts to a file, for other software or equipment to send."""

from pathlib import Path

from harness.bench.own_recordings import buffer_fields, create_recording
from harness.bench.profile import Profile
from harness.bench.sent import Buffer, Sent, build_stream
from harness.receiver.model import model_of

_PIECE_SAMPLES = 1 << 20


def write_bursts(profile: Profile, path: Path, *, overwrite: bool = False) -> Path:
    """Write the profile's bursts, with no channel and no noise. Returns the metadata's path."""
    waveform = profile.waveform
    model_of(waveform)  # refuses a training that no receiver could use
    sent = Sent(source="generated", waveform=waveform, seed=profile.seed)
    size = _PIECE_SAMPLES // waveform.period_samples
    with create_recording(path, sent, overwrite=overwrite) as writer:
        writer.start_segment(buffer_fields(Buffer(slots=profile.bursts)))
        for first in range(0, profile.bursts, size):
            piece = Buffer(first_burst=first, slots=min(size, profile.bursts - first))
            stream = build_stream(waveform, profile.seed, piece)
            writer.annotate_bursts(writer.sample_count + stream.starts, waveform.burst_samples)
            writer.write(stream.samples)
    return writer.meta_path
