import h5py
import numpy as np
import pytest
import scipy.io

from isofield.recordings import open_recording

VALUES = np.random.default_rng(0).normal(0, 1e-13, (3, 30, 5))
LABELS = [f"M{n}" for n in range(30)]


def cells(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def save_old(path, content):
    def converted(value):
        if isinstance(value, dict):
            return {key: converted(inner) for key, inner in value.items()}
        return cells(value) if isinstance(value, list) else value

    scipy.io.savemat(path, converted(content))
    return path


def save_new(path, content):
    """As MATLAB's -v7.3 does: sides reversed, text as 16-bit numbers, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [[put(store, str(len(store)), inner).ref] for inner in value]
            item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            letters = np.array([[ord(c)] for c in value], "u2")
            item, kind = group.create_dataset(name, data=letters), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.fixture(params=[save_old, save_new])
def save(request, tmp_path):
    return lambda content: request.param(tmp_path / "a.mat", content)


def fieldtrip(first_s=0.0, **more):
    grad = {"tra": np.eye(30, 60), "label": LABELS, "chanunit": ["T"] * 30}
    grad["chantype"] = ["refmag"] + ["megmag"] * 29
    times = [first_s + np.arange(5) / 100] * 3
    return {"data": {"label": LABELS, "trial": list(VALUES), "time": times, "grad": grad} | more}


def test_fieldtrip_trials_are_read_and_not_the_larger_sensor_matrix(save):
    with open_recording(save(fieldtrip())) as recording:
        np.testing.assert_array_equal(recording.read(2, 14), np.hstack(VALUES)[:, 2:14])
        assert (recording.layout.names, recording.sampling_rate_hz) == (LABELS, 100)
        assert [(c.kind, c.unit) for c in recording.channels[:2]] == [("ref", "T"), ("mag", "T")]
        assert recording.header.joins == [5, 10]


def test_fieldtrip_trials_around_an_event_are_epochs(save):
    path = save(fieldtrip(-0.02, trialinfo=np.array([[7.0, 1], [8, 2], [7, 3]])))
    with open_recording(path) as recording:
        assert recording.header.holds_epochs
        assert [c.name for c in recording.header.conditions] == ["Event 7", "Event 8", "Event 7"]


def test_fieldtrip_trial_of_one_channel_is_continuous(save):
    row = VALUES.ravel()
    path = save({"data": {"label": ["MCG"], "trial": [row], "fsample": 250.0}})
    with open_recording(path) as recording:
        np.testing.assert_array_equal(recording.read(5, 99), [row[5:99]])
        assert not recording.header.joins and recording.sampling_rate_hz == 250


@pytest.mark.parametrize("name", ["avg", "field"])
def test_labels_say_which_side_is_time(save, name):
    values = np.hstack([*VALUES, *VALUES])[:, :20]
    with open_recording(save({name: values, "label": LABELS, "fsample": 100.0})) as recording:
        np.testing.assert_array_equal(recording.read(), values)


def test_brainstorm_data_take_their_channels_from_the_file_beside_them(save, tmp_path):
    table = np.array([("MLC11", "MEG"), ("Heart", "ECG")], [("Name", object), ("Type", object)])
    scipy.io.savemat(tmp_path / "channel_ctf.mat", {"Channel": table})
    content = {"F": VALUES[0, :2], "Time": np.arange(-2, 3) / 600, "nAvg": 40.0, "Comment": "Tone"}
    with open_recording(save(content | {"ChannelFlag": np.array([-1.0, 1])})) as recording:
        np.testing.assert_array_equal(recording.read(), VALUES[0, :2])
        assert [(c.name, c.kind, c.unit, c.bad) for c in recording.channels] == [
            ("MLC11", "mag", "T", True),
            ("Heart", "ecg", "V", False),
        ]
        (tone,) = recording.header.conditions
        assert (tone.name, tone.averaged, recording.sampling_rate_hz) == ("Tone", 40, 600)


def test_sample_counter_is_no_clock_and_each_guess_is_named(save, cli):
    table = np.column_stack([np.arange(450), VALUES.ravel()])
    path = save({"x": table, "window": np.hanning(20)})
    assert "--rate" in cli.error("info", path)
    found = cli.json("info", path, "--rate", 500)
    assert (len(found["channels"]), found["sampling_rate_hz"]) == (1, 500)
    for words in ("not window", "2 columns of 450 samples", "counts the samples"):
        assert words in " ".join(found["warnings"])
