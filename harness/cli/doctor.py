import sys
from typing import Annotated

from typer import Argument, Option

from harness.cli import options, radio_options


def doctor(
    profile: Annotated[
        str | None,
        Argument(
            metavar="[PROFILE]",
            help="The bench to check. [default: emulator, or with --uri pluto-digital-loopback]",
        ),
    ] = None,
    uri: options.Uri = None,
    tx_uri: radio_options.TxUri = None,
    silence: Annotated[
        bool, Option("--silence", help="Only turn off a transmitter that was left on.")
    ] = False,
    consent_to_radiate: radio_options.Consent = False,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Check the installation and the bench, and say what to fix."""
    from harness.bench import doctor as checks
    from harness.bench.profile import load_profile
    from harness.results.records import EXIT_CODES

    settings = options.settings_from(
        assignments, uri=uri, tx_uri=tx_uri, consent_to_radiate=consent_to_radiate or None
    )
    if profile is None and silence:
        profile = "pluto-cable"  # takes one radio or two
    elif profile is None:
        profile = "emulator" if uri is None else "pluto-digital-loopback"
    resolved = load_profile(profile, settings)
    with radio_options.stoppable():
        diagnosis = checks.silence(resolved) if silence else checks.examine(resolved)
    lines = (f"{each.status:8} {each.name:17} {each.message}" for each in diagnosis.checks)
    print(diagnosis.model_dump_json() if as_json else "\n".join(lines))
    sys.exit(EXIT_CODES[diagnosis.verdict])
