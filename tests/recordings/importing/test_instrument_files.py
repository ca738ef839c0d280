"""What OPM systems, LabVIEW, LSL's recorder and oscilloscopes write."""

import json
import struct

import nptdms
import numpy as np
import pytest

from isofield.recordings import open_recording
from support.files.lab_files import PICOTESLA, RATE, lab_file, xdf_file

VOLTS = np.round(PICOTESLA[0], 2)


def test_cerca_recording_goes_on_in_its_second_file_and_has_its_tables(tmp_path, cli):
    table = np.vstack([3.7e9 + np.arange(500) / RATE, PICOTESLA]).astype(">f8")
    for number, half in enumerate(np.hsplit(table, 2), 1):
        content = struct.pack(">II", 4, 250) + half.tobytes()
        (tmp_path / f"rec_meg_00{number}.cMEG").write_bytes(content)
    rows = ["name\ttype\tunits\tV/nT", "Trigger 1 [Z]\tTRIG\tV\t2.7", "BNC 1 [Z]\tMISC\tV\t2.7"]
    (tmp_path / "rec_channels.tsv").write_text("\n".join([*rows, "AA [X]\tMEGMAG\tV\t0.9"]))
    helmet = "Name\tPx\tPy\tPz\tOx\tOy\tOz\tSensor\nCz X\t0\t0\t0.1\t1\t0\t0\tAA [X]"
    (tmp_path / "rec_HelmConfig.tsv").write_text(helmet)
    with open_recording(tmp_path / "rec_meg_002.cMEG") as recording:
        assert [c.kind for c in recording.channels] == ["trigger", "misc", "mag"]
        np.testing.assert_allclose(recording.read()[2], PICOTESLA[2] * 1e-9 / 0.9)
        sensor = recording.channels[2].sensor
        assert (sensor.position.tolist(), sensor.normal.tolist()) == ([0, 0, 0.1], [1, 0, 0])


@pytest.mark.parametrize("stored_as", [">f4", ">f8"])
@pytest.mark.parametrize("decimals", [0, 2])
def test_fil_samples_are_read_in_either_precision(tmp_path, stored_as, decimals):
    femtotesla = np.round(1000 * PICOTESLA + 0.37, decimals)
    femtotesla.T.astype(stored_as).tofile(tmp_path / "a_meg.bin")
    rows = "".join(f"G2-A{n}-Y\tMEGMAG\tfT\tgood\n" for n in range(3))
    (tmp_path / "a_channels.tsv").write_text("name\ttype\tunits\tstatus\n" + rows)
    sidecar = {"SamplingFrequency": RATE, "PowerLineFrequency": 50}
    (tmp_path / "a_meg.json").write_text(json.dumps(sidecar))
    with open_recording(tmp_path / "a_meg.bin") as recording:
        np.testing.assert_allclose(1e15 * recording.read(), femtotesla, rtol=1e-6)


def test_labviews_default_step_is_no_rate(tmp_path, cli):
    with nptdms.TdmsWriter(path := tmp_path / "a.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("Run", "B", VOLTS, {"wf_increment": 1.0})])
    assert "--rate" in cli.error("info", path)
    assert cli.json("info", path, "--rate", 1000)["sampling_rate_hz"] == 1000
    stated = cli.json("info", lab_file(tmp_path, ".tdms"), "--rate", 1000)
    assert stated["warnings"] == ["its own 250 Hz was used, not the rate given"]


def test_tdms_file_that_was_never_closed_gives_all_its_samples(tmp_path):
    content = bytearray((path := lab_file(tmp_path, ".tdms")).read_bytes())
    struct.pack_into("<q", content, content.rindex(b"TDSm") + 12, -1)
    path.write_bytes(content)
    with open_recording(path) as recording:
        np.testing.assert_allclose(1e12 * recording.read(), PICOTESLA)
        assert "cut off" in recording.warnings[0]


def test_lvm_without_a_time_column_has_no_such_channel_and_a_whole_rate(tmp_path):
    head = ["LabVIEW Measurement\t", "X_Columns\tNo", "Y_Unit_Label\tpT", "Delta_X\t0.002667"]
    rows = ["X_Value\tB1\tComment", *(f"\t{value}" for value in VOLTS)]
    (tmp_path / "a.lvm").write_text("\n".join(head + rows))
    with open_recording(tmp_path / "a.lvm") as recording:
        assert (recording.layout.names, recording.sampling_rate_hz) == (["B1"], 375)


def test_xdf_with_a_damaged_footer_keeps_its_samples(tmp_path):
    path = xdf_file(tmp_path / "a.xdf", footer=b"<info><sample_count>5")
    with open_recording(path) as recording:
        np.testing.assert_allclose(1e12 * recording.read(), PICOTESLA)
        assert "footer" in recording.warnings[0]


@pytest.mark.parametrize(("stop", "joins"), [(500, [200]), (201, []), (300, [])])
def test_xdf_stamps_that_step_back_cost_no_sample_and_invent_no_gap(tmp_path, stop, joins):
    stamps = 100 + np.arange(500) / RATE
    stamps[200:stop] -= 5
    with open_recording(xdf_file(tmp_path / "a.xdf", stamps)) as recording:
        np.testing.assert_allclose(1e12 * recording.read(), PICOTESLA)
        assert recording.header.joins == joins


TEKTRONIX = ["Record Length,500", "Sample Interval,1e-3", "Vertical Units,V", "Source,CH1"]
SCOPES = {
    "keysight": (["x-axis,1", "second,Volt"], "{t:+E},{v:+E}"),
    "rigol in seconds": (["X,CH1,", "Second,Volt,"], "{t:e},{v:e},"),
    "rigol in sequence": (["X,CH1,Start,Increment,", "Sequence,Volt,-3e-01,1e-03,"], "{n},{v:e},"),
    "rigol without time": (["CH1V,t0 = -0.3s, tInc = 1e-03,"], "{v:e},,,"),
    "siglent": (["Record Length,Analog:500", "Source,CH1", "Second,Volt"], "{t:e},{v:e}"),
    "tektronix": (["Model,MSO2024", *TEKTRONIX, "TIME,CH1"], "{t:e},{v}"),
    "older tektronix": ([], "{setting},,{t:.6f},{v},"),
}


@pytest.mark.parametrize("make", SCOPES)
def test_oscilloscope_table_is_in_volts_at_its_rate(tmp_path, make):
    head, row = SCOPES[make]
    settings = TEKTRONIX + [","] * 500
    rows = (
        row.format(n=n, t=n / 1000 - 0.3, v=v, setting=settings[n]) for n, v in enumerate(VOLTS)
    )
    (tmp_path / "a.csv").write_text("\r\n".join([*head, *rows, ""]))
    with open_recording(tmp_path / "a.csv") as recording:
        assert (recording.sampling_rate_hz, recording.channels[0].unit) == (1000, "V")
        np.testing.assert_allclose(recording.read(), [VOLTS])


def test_quoted_units_make_abdominal_leads_ecg_in_microvolts(tmp_path):
    rows = "".join(f"{n / 1000:.3f},{v},{-v}\n" for n, v in enumerate(VOLTS))
    (tmp_path / "a.csv").write_text("'Elapsed time','AECG1','AECG2'\n'seconds','uV','uV'\n" + rows)
    with open_recording(tmp_path / "a.csv") as recording:
        assert [(c.kind, c.unit) for c in recording.channels] == [("ecg", "V")] * 2
        np.testing.assert_allclose(recording.read()[0], 1e-6 * VOLTS)


@pytest.mark.parametrize("last", ["0.5,1.5e-12", "0.5,1.5e-12,2.5e-1", "0.5,1.5e-12,2.", "0.5,1,"])
@pytest.mark.parametrize("zeros", [0, 9])
def test_last_row_that_a_crash_cut_short_is_left_out(tmp_path, last, zeros):
    rows = "".join(f"{n / 1000},{1e-12 * v:e},{2e-12 * v + 1e-16:e}\n" for n, v in enumerate(VOLTS))
    (tmp_path / "a.csv").write_text("time_s,A,B\n" + rows + last + "\0" * zeros)
    with open_recording(tmp_path / "a.csv") as recording:
        assert recording.samples == 500 and "cut off" in recording.warnings[0]
