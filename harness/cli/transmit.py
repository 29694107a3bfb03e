import sys
from typing import Annotated

from typer import Option

from harness.cli import options, radio_options


def transmit(
    profile: options.ProfileName = "pluto-pair",
    uri: options.Uri = None,
    duration_s: Annotated[
        float | None, Option(metavar="S", help="Stop after so long. [default: at Ctrl-C]")
    ] = None,
    ebn0_db: radio_options.OneLevel = None,
    bursts: radio_options.CycleBursts = None,
    training: options.Training = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    consent_to_radiate: radio_options.Consent = False,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Send bursts in a loop, for `capture` on another computer to record."""
    settings = options.settings_from(
        assignments,
        tx_uri=uri,
        ebn0_db=ebn0_db,
        bursts=bursts,
        training=training,
        channel=channel,
        seed=seed,
        consent_to_radiate=consent_to_radiate or None,
    )

    def on_air(uri: str) -> None:
        print(f"Transmitting from {uri}. Ctrl-C stops it.", file=sys.stderr, flush=True)

    with radio_options.stoppable():
        outcome = radio_options.one_end(profile, settings).transmit(duration_s, on_air)
    summary = f"Transmitted for {outcome.duration_s:.1f} s ({outcome.source}). It is off now."
    radio_options.conclude_end(outcome, summary, as_json=as_json)
