from pathlib import Path
from typing import Annotated

from typer import Option

from harness.cli import options, radio_options


def capture(
    out: Annotated[Path, Option(metavar="FILE.sigmf-meta", help="The recording to write.")],
    profile: options.ProfileName = "pluto-pair",
    uri: options.Uri = None,
    duration_s: Annotated[
        float | None, Option(metavar="S", help="Record for so long. [default: one cycle]")
    ] = None,
    ebn0_db: radio_options.OneLevel = None,
    bursts: radio_options.CycleBursts = None,
    training: options.Training = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    assignments: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Record what `transmit` sends from another computer, for `replay` to score."""
    settings = options.settings_from(
        assignments,
        uri=uri,
        ebn0_db=ebn0_db,
        bursts=bursts,
        training=training,
        channel=channel,
        seed=seed,
    )
    with radio_options.stoppable():
        end = radio_options.one_end(profile, settings)
        outcome = end.capture(out, duration_s, overwrite=overwrite)
    summary = (
        f"Recorded {outcome.duration_s:.3g} s ({outcome.source}). "
        f"Score it with `cpm-harness replay {outcome.path}`."
    )
    radio_options.conclude_end(outcome, summary, as_json=as_json)
