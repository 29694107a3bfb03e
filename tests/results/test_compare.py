import json

import pytest

import harness
from harness import InputError
from harness.results.records import Point
from tests.results.stores import store_points, visited


def point(ebn0_db=10.0, **fields):
    usual = {"ebn0_measured_db": ebn0_db, "bursts_sent": 1000, "bursts_found": 1000}
    return Point(ebn0_db=ebn0_db, **usual | fields)


@pytest.fixture
def compare(command, tmp_path):
    """Each side is a list of points, or that and the run's facts."""

    def run(*sides, text=False):
        sides = [side if isinstance(side, tuple) else (side, {}) for side in sides]
        folders = [store_points(tmp_path / str(n), p, **f) for n, (p, f) in enumerate(sides)]
        document = json.loads(command("compare", *folders, "--json"))
        return (document, command("compare", *folders)) if text else document

    return run


def pairs(document):
    return [(pair["baseline_point"], pair["point"]) for pair in document["pairs"]]


def outcomes(pair):
    return {name: each["outcome"] for name, each in pair["differences"].items()}


def test_a_worse_training_shows_and_another_seed_does_not(command, tmp_path):
    for name, settings in {"a": {}, "b": {"seed": 2}, "c": {"training": "gsm"}}.items():
        harness.simulate(ebn0_db=10, bursts=200, out=tmp_path / name, **settings)
    document = json.loads(command("compare", *(tmp_path / name for name in "abc"), "--json"))
    assert document["settings"] == {"seed": [1, 2, 1], "waveform.training": ["gcp1", "gcp1", "gsm"]}
    assert [outcomes(pair) for pair in document["pairs"]] == [
        {"ber": "within", "mse": "within", "loss_db": "unknown", "missed": "within"},
        {"ber": "worse", "mse": "worse", "loss_db": "unknown", "missed": "within"},
    ]


def test_only_intervals_that_do_not_overlap_differ(compare):
    def scores(ber, loss_db, found):
        return point(
            ber=ber,
            ber_interval=(ber / 2, 2 * ber or 1e-5),
            loss_db=loss_db,
            loss_interval_db=(loss_db - 0.3, loss_db + 0.3),
            loss_from="ber",
            bursts_found=found,
        )

    sides = [scores(1e-3, 0, 1000)], [scores(3e-3, 0.5, 997)], [scores(0, 0.7, 950)]
    document, text = compare(*sides, text=True)
    assert [outcomes(pair) for pair in document["pairs"]] == [
        {"ber": "within", "mse": "unknown", "loss_db": "within", "missed": "within"},
        {"ber": "better", "mse": "unknown", "loss_db": "worse", "missed": "worse"},
    ]
    assert "<1.00e-05" in text
    assert "C against A: 2 worse, 1 better" in text


@pytest.mark.parametrize("other", [{"mse_kind": "reference"}, {"mse_of": "training and payload"}])
def test_different_kinds_of_estimate_are_not_compared(compare, other):
    kinds = {"mse_kind": "truth", "mse_of": "training"}
    first = point(mse=1, mse_interval=(0.9, 1.1), **kinds)
    second = point(mse=2, mse_interval=(1.9, 2.1), **kinds | other)
    document, text = compare([first], [second], text=True)
    assert outcomes(document["pairs"][0])["mse"] == "unlike"
    assert "mse is not compared" in text


def test_a_faulted_point_is_no_evidence(compare):
    [pair] = compare([point()], [point(status="fault", bursts_found=10)])["pairs"]
    assert set(outcomes(pair).values()) == {"unknown"}
    assert pair["cautions"] == ["this point had a fault"]


def test_points_pair_by_level_and_not_by_place(compare):
    document = compare([point(0), point(5), point(10)], [point(10), point(7), point(0)])
    assert pairs(document) == [(0, 2), (2, 0)]
    assert [run["unpaired_points"] for run in document["runs"]] == [[1], [1]]


def test_campaigns_pair_by_site_setting_and_repeat_however_a_setting_is_named(compare):
    grid = [(s, t, r) for s in ("pier", "hill") for t in ("gcp1", "gsm") for r in (0, 1)]
    first = [visited(point(), site, repeat, training=name) for site, name, repeat in grid]
    grid = grid[4:] + grid[:4]
    second = [visited(point(), s, r, **{"waveform.training": t}) for s, t, r in grid]
    assert pairs(compare(first, second)) == [(n, (n + 4) % 8) for n in range(8)]


def test_a_run_pairs_with_the_points_of_a_campaign_that_share_its_settings(compare):
    run = [point()], {"profile": {"waveform": {"training": "gsm"}}}
    campaign = [visited(point(), s, training=t) for s in ("pier", "hill") for t in ("gcp1", "gsm")]
    assert pairs(compare(run, campaign)) == [(0, 1), (0, 3)]


def test_a_point_with_no_set_level_pairs_by_its_measured_one(compare):
    sides = [point(5), point(10)], *([point(None, ebn0_measured_db=db)] for db in (10.8, 7.5))
    document, text = compare(*sides, text=True)
    assert pairs(document) == [(1, 0)]
    assert "differs by +0.8 dB" in text
    assert "C and A have no point" in text


def test_radio_facts_that_differ_are_listed_as_plain_text(compare):
    def bench(firmware):
        return [point()], {"radios": {"rx": {"model": "Rev. C", "firmware": firmware}}}

    document, text = compare(bench("v0.38"), bench("\x1b[2J[red]v0.39"), text=True)
    assert document["radios"] == {"rx.firmware": ["v0.38", "\x1b[2J[red]v0.39"]}
    assert "[red]v0.39" in text
    assert "\x1b" not in text


def test_one_folder_is_not_enough(command, run_folder):
    with pytest.raises(InputError, match="two folders"):
        command("compare", run_folder)
