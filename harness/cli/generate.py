import json
from pathlib import Path
from typing import Annotated

from typer import Option

from harness.cli import options


def generate(
    out: Annotated[Path, Option(metavar="FILE.sigmf-meta", help="The recording to write.")],
    profile: options.ProfileName = "emulator",
    bursts: options.BurstCount = None,
    training: options.Training = None,
    seed: options.Seed = None,
    assignments: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write clean bursts as SigMF, ready to be scored later."""
    from harness.bench.generate import write_bursts
    from harness.bench.profile import load_profile
    from harness.results.records import FORMAT

    settings = options.settings_from(assignments, bursts=bursts, training=training, seed=seed)
    resolved = load_profile(profile, settings)
    path = write_bursts(resolved, out, overwrite=overwrite)
    rate_hz = resolved.waveform.sample_rate_hz
    facts = {"path": str(path), "bursts": resolved.bursts, "sample_rate_hz": rate_hz}
    text = f"Wrote {resolved.bursts} bursts at {rate_hz:.10g} samples a second to {path}"
    print(json.dumps({"format": FORMAT, **facts}) if as_json else text)
