"""What the commands that drive a radio share."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from harness.bench.one_end import OneEnd, Outcome

OneLevel = Annotated[
    float | None, Option("--ebn0-db", metavar="DB", help="Add noise for this Eb/N0.")
]
CycleBursts = Annotated[
    int | None, Option("--bursts", metavar="N", help="Bursts in the cycle; the same at both ends.")
]
TxUri = Annotated[
    str | None,
    Option(metavar="URI", help="The radio that transmits, if --uri is only to receive."),
]
Consent = Annotated[
    bool,
    Option("--consent-to-radiate", help="You may transmit by antenna at the profile's frequency."),
]


@contextmanager
def stoppable() -> Iterator[None]:
    """Let Ctrl-C or SIGTERM unwind a job, then say what it kept and exit as a shell expects."""
    from harness.radio import signals

    try:
        with signals.raised():
            yield
    except (KeyboardInterrupt, SystemExit) as stop:
        print("Stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        sys.exit(stop.code if isinstance(stop, SystemExit) else 128 + signal.SIGINT)


def conclude_end(outcome: "Outcome", summary: str, *, as_json: bool) -> None:
    """Print what one end of a link did, and exit with its code."""
    from harness.results.records import EXIT_CODES

    for fault in outcome.faults:
        print(f"Fault ({fault.kind}): {fault.message}", file=sys.stderr)
    if as_json or not outcome.faults:
        print(outcome.model_dump_json() if as_json else summary)
    sys.exit(EXIT_CODES[outcome.verdict])


def one_end(profile: str, settings: dict[str, Any]) -> "OneEnd":
    from harness.bench.one_end import OneEnd
    from harness.bench.profile import load_profile

    end = OneEnd(load_profile(profile, settings))
    for warning in end.outcome.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return end
