from pathlib import Path

import pytest
from typer.testing import CliRunner

import harness
from harness.cli.main import app
from harness.results.records import Fault, Point, Visit
from tests.results.stores import AWKWARD_TEXTS, store_points, visited


@pytest.fixture(scope="session")
def command():
    """Run a command in this process, and return what it printed. Errors are raised."""

    def invoke(*arguments):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout_bytes.decode()

    return invoke


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A run that fails its limit at 5 dB, and makes no errors at 35 dB."""
    out = tmp_path_factory.mktemp("stored") / "run #1?"
    return harness.run(ebn0_db=[5, 12, 35], bursts=40, max_ber=0.05, out=out, per_burst=True)


@pytest.fixture(scope="session")
def run_folder(result):
    return Path(result.directory)


@pytest.fixture(scope="session")
def campaign_folder(result, tmp_path_factory):
    """Three measured points at each awkward site, then one that faulted and one not run."""
    points = [
        visited(point, site=text, notes=text, place=(-33.9 + n / 100, -70.6), tx_gain_db=-20)
        for n, text in enumerate(AWKWARD_TEXTS)
        for point in result.points
    ]
    fault = Fault(kind="clipping", message="Too <loud>.")
    last = Visit(site=AWKWARD_TEXTS[-1], repeat=1, settings={"tx_gain_db": -20})
    faulted = last.model_copy(update={"faults": [fault]})
    points.append(Point(status="fault", verdict="fault", ebn0_db=5, visit=faulted))
    points.append(Point(status="not run", ebn0_db=20, visit=last))
    summary = {"kind": "clipping", "message": "Point 18: Too <loud>."}
    folder = tmp_path_factory.mktemp("stored") / "campaign"
    return store_points(folder, points, plan={}, faults=[summary])
