import csv
import io
import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from harness import InputError
from harness.results.export import as_text
from harness.results.records import BurstRows, Point
from harness.results.store import Store
from tests.results.stores import AWKWARD_TEXTS, fingerprint, store_points, visited


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


@pytest.fixture(params=["npz", "mat"])
def arrays(request, command, tmp_path):
    def export(folder, *options):
        path = tmp_path / f"out.{request.param}"
        command("export", folder, "--out", path, *options)
        if request.param == "mat":
            return loadmat(path, squeeze_me=True)
        with np.load(path, allow_pickle=False) as file:
            return dict(file)

    return export


def test_csv_points_hold_the_results_exactly(command, result, run_folder):
    for row, point in zip(rows_of(command("export", run_folder)), result.points, strict=True):
        assert (row["source"], row["verdict"]) == ("emulator", point.verdict)
        assert int(row["bit_errors"]) == point.bit_errors
        assert (float(row["ber_low"]), float(row["ber_high"])) == point.ber_interval
        assert float(row["reference_mse"]) == point.reference.mse
        assert float(row["delay_profile_db_3"]) == point.sounding.delay_profile_db[3]


def test_json_lines_hold_the_records_of_the_json_document(command, result, run_folder):
    lines = command("export", run_folder, "--format", "jsonl").splitlines()
    assert list(map(json.loads, lines)) == [
        {"format": 1, "source": "emulator", "point": number} | point
        for number, point in enumerate(json.loads(result.to_json())["points"])
    ]


def test_bursts_keep_their_taps_in_text(command, result, run_folder):
    rows = rows_of(command("export", run_folder, "--per-burst"))
    lines = command("export", run_folder, "--per-burst", "--format", "jsonl").splitlines()
    for row, line, burst in zip(rows, map(json.loads, lines), result.bursts, strict=True):
        taps = [[float(row[f"taps_{n}_{part}"]) for part in ("re", "im")] for n in range(16)]
        assert taps == line["taps"]
        np.testing.assert_allclose(taps, burst.taps, rtol=1e-6)
        assert row["decisions"] == line["decisions"] == burst.decisions
        assert int(row["number"]) == line["number"] == burst.number


def test_bursts_keep_their_taps_in_arrays(arrays, result, run_folder):
    columns = arrays(run_folder, "--per-burst")
    taps = np.array([burst.taps for burst in result.bursts]) @ [1, 1j]
    np.testing.assert_allclose(columns["taps"], taps, rtol=1e-6)
    assert columns["point"].tolist() == [burst.point for burst in result.bursts]
    assert "".join(map(str, columns["decisions"][-1])) == result.bursts[-1].decisions


def test_arrays_keep_text_and_leave_unrun_points_unknown(arrays, result, campaign_folder):
    columns = arrays(campaign_folder)
    assert list(columns["site"][:18:3]) == AWKWARD_TEXTS
    assert columns["ber"][0] == result.points[0].ber
    assert columns["status"][-1] == "not run"
    assert np.isnan([columns[name][-1] for name in ("ber", "mse", "bit_errors")]).all()
    assert columns["delay_profile_db"].shape == (20, 16)
    assert columns["format_version"] == 1


def test_formulas_stay_text_and_negative_numbers_stay_numbers(command, campaign_folder):
    text = command("export", campaign_folder)
    rows = rows_of(text)
    expected = [f"'{each}" if each.startswith("=") else each for each in AWKWARD_TEXTS]
    assert [row["site"] for row in rows[:18:3]] == [row["notes"] for row in rows[:18:3]] == expected
    assert (rows[0]["latitude_deg"], rows[0]["setting_tx_gain_db"]) == ("-33.9", "-20")
    assert ",-33.9," in text
    assert (rows[-2]["faults"], rows[-1]["status"], rows[-1]["ber"]) == ("clipping", "not run", "")


@given(st.text("=+-@ \t\r\n'a1"))
def test_no_text_can_start_a_formula_or_lose_a_character(text):
    assert not as_text(text).lstrip().startswith(tuple("=+-@"))
    assert as_text(text) in (text, f"'{text}")


def test_columns_hold_across_batches(arrays, command, result, tmp_path):
    seeds = [2**62 + n for n in range(300)]
    points = [visited(Point(status="not run"), seed=seed, rx_gain_db=10) for seed in seeds]
    points[-1] = visited(result.points[0], seed=seeds[-1], rx_gain_db="auto")
    folder = store_points(tmp_path / "long", points, plan={})
    columns, rows = arrays(folder), rows_of(command("export", folder))
    assert columns["setting_seed"].tolist() == [int(row["setting_seed"]) for row in rows] == seeds
    assert list(columns["setting_rx_gain_db"][-2:]) == ["10", "auto"]
    assert columns["delay_profile_db"][-1, 0] == float(rows[-1]["delay_profile_db_0"])


def test_swept_lengths_are_padded(command, arrays, tmp_path):
    folder = store_points(tmp_path / "taps", [visited(Point(), taps=n) for n in (2, 3)], plan={})
    with closing(Store(folder / "results.sqlite")) as store:
        for point, count in enumerate((2, 3)):
            one, ones = np.ones(1, int), np.ones((1, count), int)
            rows = BurstRows([None], ["dummy"], one, one, -1j * ones, ones, one, one)
            store.add_bursts(point, rows)
        store.commit()
    columns = arrays(folder, "--per-burst")
    np.testing.assert_array_equal(columns["taps"], [[-1j, -1j, np.nan], [-1j, -1j, -1j]])
    assert columns["decisions"].tolist() == [[1, 1, -1], [1, 1, 1]]
    rows = rows_of(command("export", folder, "--per-burst"))
    assert [(row["taps_2_im"], row["decisions"]) for row in rows] == [("", "11"), ("-1", "111")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "mine.csv"], "add --overwrite"),
        (["--out", "new.xlsx"], "Add --format"),
        (["--out", "new.csv", "--format", "mat"], "contradicts"),
        (["--format", "npz"], "not text"),
        (["--out", "new.csv", "--per-burst"], "holds no bursts"),
        (["--out", "results.sqlite", "--format", "csv", "--overwrite"], "stored results"),
    ],
)
def test_refusals_lose_nothing(command, campaign_folder, tmp_path, monkeypatch, options, message):
    folder = shutil.copytree(campaign_folder, tmp_path / "copy")
    monkeypatch.chdir(folder)
    (folder / "mine.csv").write_text("mine")
    before = fingerprint(folder)
    with pytest.raises(InputError, match=message):
        command("export", ".", *options)
    assert fingerprint(folder) == before


def test_overwrite_replaces_the_file(command, run_folder, tmp_path):
    path = tmp_path / "POINTS.CSV"
    path.write_text("mine")
    command("export", run_folder, "--out", path, "--overwrite")
    assert path.read_bytes().decode() == command("export", run_folder)
