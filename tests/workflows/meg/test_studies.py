"""A folder or a BIDS dataset: runs joined, a grand average, and work that is not redone."""

import json

import distributed
import mne
import mne_bids
import numpy as np
import pytest

from isofield.processing.errors import IsofieldError
from isofield.recordings import open_recording
from isofield.workflows import average, average_study, fit_study, spreading
from isofield.workflows.studies.folders import Run
from support import heads

HEIGHTS = {"sub-01_run-1": (1, 2), "sub-01_run-2": (4, 4), "sub-02_run-1": (7, 3)}
"""Each run's response in pT, and its trials."""


def steady_run(height, trials, bads=()):
    trigger = np.zeros(100 * trials + 200)
    trigger[100 : 100 * trials + 1 : 100] = 1
    response = 1e-12 * height * np.roll(trigger, 10)
    info = mne.create_info(["A", "B", "STI101"], 100.0, ["mag", "mag", "stim"])
    info["bads"], info["line_freq"] = list(bads), 50
    return mne.io.RawArray(
        [response, 1e3 * response if bads else response, trigger], info, verbose="error"
    )


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name, run in HEIGHTS.items():
        steady_run(*run, ["B"] if "02" in name else []).save(folder / f"{name}_raw.fif")
    return folder


def peaks(path):
    with open_recording(path) as stored:
        [response] = average(stored).responses
    return response.count, (1e12 * response.values[:2, 30]).round(5).tolist()


def test_runs_count_by_their_trials_and_subjects_alike(folder, cli, tmp_path):
    (folder / "sub-03_raw.fif").write_text("damaged")
    outcome = cli("average", folder, tmp_path / "out", "--jobs", 1, "--json")
    first, _, failed, grand = map(json.loads, outcome.out.splitlines())
    assert outcome.status == 2 and "sub-03" in failed["error"] and len(first["runs"]) == 2
    assert peaks(first["file"]) == (6, [3, 3])
    assert peaks(grand["file"]) == (2, [5, 3])  # B is bad in the second subject


def test_finished_work_is_not_redone_and_changed_work_is(folder, tmp_path):
    def interrupt(share):
        if share > 0.65:
            raise KeyboardInterrupt

    for out in (None, tmp_path / "out"):
        with pytest.raises(KeyboardInterrupt):
            average_study(folder, out, progress=interrupt)
        assert average_study(folder, out).runs_done_before == 2
    assert average_study(folder, out).runs_done_before == 3
    steady_run(9, 3).save(folder / "sub-02_run-1_raw.fif", overwrite=True)
    with pytest.raises(IsofieldError, match="add --overwrite"):
        average_study(folder, out)
    assert peaks(average_study(folder, out, overwrite=True).grand_average.file) == (2, [6, 6])
    assert average_study(folder, out, epoch_ms=(-200, 400), overwrite=True).runs_done_before == 0


def test_bids_dataset_is_cleaned_and_then_averaged(cli, tmp_path):
    for name, run in HEIGHTS.items():
        where = mne_bids.BIDSPath(name[4:6], None, "tone", run=name[-1], root=tmp_path / "bids")
        steady_run(*run).save(tmp_path / "a_raw.fif", overwrite=True)
        raw = mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error")
        mne_bids.write_raw_bids(raw, where, verbose="error")
    out = tmp_path / "bids/derivatives/clean"
    words = "clean", tmp_path / "bids", out, "--pipeline", "None (raw)", "--json"
    for was_done in (False, True):
        printed = list(map(json.loads, cli(*words).out.splitlines()))
        assert [one["was_done"] for one in printed] == [was_done] * 3
    assert "--overwrite" in cli(*words[:3], "--step", "bandpass high=20").err
    assert cli("average", out, tmp_path / "out").status == 0
    assert peaks(tmp_path / "out/grand-ave.h5") == (2, [5, 5])
    assert "name a folder" in cli.error("average", tmp_path / "bids", tmp_path / "a.h5")


def test_cluster_gives_the_same_grand_average_and_says_when_it_has_no_workers(
    folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(spreading, "CONNECT_S", 1.0)
    local = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **local) as cluster:
        with pytest.raises(IsofieldError, match="has no workers"):
            average_study(folder, scheduler=cluster.scheduler_address)
        monkeypatch.undo()
        cluster.scale(1)
        cluster.wait_for_workers(1)
        study = average_study(folder, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert peaks(study.grand_average.file) == (2, [5, 3])


def test_each_subject_is_fitted_from_its_joined_runs(data, tmp_path):
    for seed, name in enumerate(("ann_run1_raw", "ann_run2_raw")):
        heads.burst_scan(heads.helmet(data), 8, seed=seed).save(tmp_path / f"{name}.fif")
    [fit] = fit_study(tmp_path, step="hfc", from_ms=250, to_ms=250, sphere_mm=(0, 0, 40))
    assert (fit.file, fit.trials, fit.noise_from) == ("ann", 16, "baseline")
    assert np.linalg.norm(fit.dipoles[0].position_mm - 1e3 * heads.BURST["position"]) < 6


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("sub-07/ses-2/meg/sub-07_ses-2_task-a_run-3_meg", "sub-07"),
        ("s01/run2_raw", "s01"),
        ("controls/bruno", "controls_bruno"),
        ("megan_run-01_raw", "megan"),
    ],
)
def test_only_runs_are_joined(name, subject, tmp_path):
    assert Run(tmp_path, name).subject == subject
