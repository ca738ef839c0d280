import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.tables.readings import read_sweep
from support.signals import write_table

TIMES = np.arange(2000) / 500
VALUES = np.round([12.5 * np.sin(2 * np.pi * 7 * TIMES), 3 * np.cos(2 * np.pi * 11 * TIMES) - 1], 4)


def table(names=("time_s", "Fühler1_pT", "C2_pT"), delimiter=",", comma=False, rows=400):
    lines = [delimiter.join(f"{v:.4f}" for v in row) for row in np.vstack([TIMES, VALUES]).T[:rows]]
    lines = [line.replace(".", ",") for line in lines] if comma else lines
    return [delimiter.join(names), *lines] if names else lines


def opened(folder, lines, encoding="utf-8", ending="\n", **options):
    path = folder / "scan.csv"
    path.write_bytes((ending.join(lines) + ending).encode(encoding))
    with open_recording(path, **options) as recording:
        recording.block = recording.read()
    return recording


@given(
    st.sampled_from(
        [(",", False), (";", False), (";", True), ("\t", False), ("\t", True), (" ", True)]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [[], ["Messung 3, Raum 2; 12.5 °C", ""], ["# exported 2024-01-02 10:11:12", "sep=;"]]
    ),
    st.sampled_from(
        [("time_s", "Fühler1_pT", "C2_pT"), ("TIME (S)", "FÜHLER1 [PT]", "c2 (pt)"), None]
    ),
    st.booleans(),
)
def test_table_gives_the_same_however_it_was_saved(
    tmp_path, style, encoding, ending, title, names, blanks
):
    lines = table(names, *style)
    if blanks:
        lines[50:50] = ["", style[0] * 2]
    recording = opened(tmp_path, title + lines, encoding, ending, unit=None if names else "pT")
    assert recording.sampling_rate_hz == 500
    assert [c.name.lower() for c in recording.channels] == (
        ["fühler1", "c2"] if names else ["2", "3"]
    )
    np.testing.assert_allclose(recording.block, 1e-12 * VALUES[:, :400], atol=1e-20)
    assert recording.gaps == []


def test_quoted_decimal_commas_a_units_row_and_a_text_column(tmp_path):
    rows = [
        ",".join(f'"{cell}"' for cell in line.split(";")) + ",ok" for line in table(None, ";", True)
    ]
    recording = opened(tmp_path, ["t,A,B,note", "s,pT,fT,", *rows])
    np.testing.assert_allclose(recording.block, VALUES[:, :400] * [[1e-12], [1e-15]], atol=1e-20)
    assert "text in column note" in recording.warnings[0]


def test_one_column_of_decimal_commas_is_not_two_columns(tmp_path):
    recording = opened(tmp_path, [f"{v:.4f}".replace(".", ",") for v in VALUES[0]], rate_hz=500)
    np.testing.assert_allclose(recording.block, VALUES[:1])


def test_kinds_and_units_come_from_the_headings(tmp_path):
    names = ["Sample", "time_ms", "C1_pT/s", "G [fT/cm]", "ekg (mV)", "Ref1_nT", "Trigger", "Lead"]
    noise = np.random.default_rng(0).normal(size=(50, 6))
    path = write_table(
        tmp_path / "a.csv", names, np.column_stack([range(50), 2 * np.arange(50), noise])
    )
    with open_recording(path, ecg=["lead"]) as recording:
        assert [(c.name, c.kind, c.unit) for c in recording.channels] == [
            ("C1", "mag", "T/s"),
            ("G", "grad", "T/m"),
            ("ekg", "ecg", "V"),
            ("Ref1", "ref", "T"),
            ("Trigger", "trigger", ""),
            ("Lead", "ecg", ""),
        ]
        np.testing.assert_allclose(
            recording.read(0, 1)[:, 0], noise[0] * [1e-12, 1e-13, 1e-3, 1e-9, 1, 1]
        )


def with_stamps(folder, stamps, values=VALUES):
    path = write_table(folder / "a.csv", ["time_s", "A", "B"], np.vstack([stamps, values]).T)
    with open_recording(path) as recording:
        return recording, recording.read()


RANDOM = np.random.default_rng(0)
LATE = np.maximum.accumulate(
    TIMES + 0.03 * (RANDOM.random(2000) < 0.01) * (TIMES > 0.1) * (TIMES < 3.8)
)
STAMPS = {
    "jitter": TIMES + RANDOM.uniform(-0.0008, 0.0008, 2000),
    "jitter that reorders": TIMES + RANDOM.normal(0, 0.001, 2000),
    "late, then caught up": LATE,
    "rounded to 10 ms": np.floor(TIMES * 100 + 1e-6) / 100,
    "a coarse system timer": np.floor(TIMES * 64) / 64,
    "some repeated": np.where(np.arange(2000) % 97 == 5, TIMES - 0.002, TIMES),
    "from midnight": TIMES + 86_000,
    "some missing": np.where(np.arange(2000) % 500 == 0, np.nan, TIMES),
}


@pytest.mark.parametrize("name", STAMPS)
def test_faulty_stamps_on_a_steady_converter_change_no_sample(tmp_path, name):
    recording, block = with_stamps(tmp_path, STAMPS[name])
    assert recording.sampling_rate_hz == pytest.approx(500, rel=1e-3)
    np.testing.assert_array_equal(block, VALUES)


def test_samples_taken_at_irregular_times_are_resampled(tmp_path):
    stamps = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.001, 0.003, 1999)))
    recording, block = with_stamps(tmp_path, stamps, np.sin(2 * np.pi * np.outer([7, 11], stamps)))
    grid = np.arange(recording.samples) / recording.sampling_rate_hz
    np.testing.assert_allclose(block, np.sin(2 * np.pi * np.outer([7, 11], grid)), atol=0.01)
    assert "resampled" in recording.warnings[0]


@pytest.mark.parametrize("name", ["from midnight", "late, then caught up", "jitter"])
def test_rows_that_are_missing_become_a_gap_of_their_length(tmp_path, name):
    kept = np.r_[:900, 1150:2000]
    recording, block = with_stamps(tmp_path, STAMPS[name][kept], VALUES[:, kept])
    assert recording.gaps == [(900, 1150)]
    np.testing.assert_array_equal(block[:, kept], VALUES[:, kept])


def test_row_written_twice_is_read_once(tmp_path):
    rows = np.sort(np.r_[:2000, 300, 1200])
    np.testing.assert_array_equal(with_stamps(tmp_path, TIMES[rows], VALUES[:, rows])[1], VALUES)


@pytest.mark.parametrize("missing", ["", "NaN", "n/a", "#DIV/0!", "inf"])
def test_missing_value_is_a_gap_and_never_a_zero(tmp_path, missing):
    lines = table()
    lines[101] = f"0.2000,{missing},1.5"
    recording = opened(tmp_path, lines)
    assert recording.gaps == [(100, 101)]
    np.testing.assert_array_equal(recording.block[:, 100], [np.nan, 1.5e-12])


@pytest.mark.parametrize("filling", ["0", "", "7.5"])
def test_flat_or_empty_column_is_a_bad_channel(tmp_path, filling):
    head, *rows = table()
    recording = opened(tmp_path, [f"{head},C3_pT", *(f"{row},{filling}" for row in rows)])
    assert ([c.bad for c in recording.channels], recording.gaps) == ([False, False, True], [])


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (11, "0.0200,1.5", "scan.csv, line 12: expected 3 columns, found 2$"),
        (1, "0.0000,1.5", "scan.csv, line 2: expected 3 columns, found 2$"),
        (400, "0.7980,1.", "line 401: expected 3 columns, found 2; the file is cut off"),
        (350, "0.6980,oops,1", "line 351: 'oops' in column 2 is not a number"),
        (1, "about 0,1.5,2.5", "line 2: 'about 0' in column 1 is not a number"),
        (200, "-50,1,1", "time runs backwards"),
    ],
)
def test_faulty_row_is_named(tmp_path, line, text, message):
    lines = table()
    lines[line] = text
    with pytest.raises(IsofieldError, match=message):
        opened(tmp_path, lines)


def test_table_without_a_clock_asks_for_the_rate(tmp_path):
    path = write_table(tmp_path / "a.csv", ["A", "B"], VALUES.T)
    with pytest.raises(IsofieldError, match="use --rate"):
        open_recording(path)
    with open_recording(path, rate_hz=250, unit="fT") as recording:
        assert recording.duration_s == 8
        np.testing.assert_allclose(recording.read(), 1e-15 * VALUES)


@given(st.data())
def test_damaged_table_gives_an_error_or_a_recording(tmp_path, data):
    content = bytearray("\n".join(table(rows=12)).encode())
    for _ in range(data.draw(st.integers(1, 6))):
        at = data.draw(st.integers(0, len(content) - 1))
        content[at : at + data.draw(st.integers(0, 9))] = data.draw(
            st.sampled_from([b"", b",", b"\n", b'"', b"\xff", b"e9", b"\0", b";"])
        )
    (tmp_path / "a.csv").write_bytes(content)
    try:
        with open_recording(tmp_path / "a.csv") as recording:
            assert recording.read().shape == (len(recording.channels), recording.samples)
    except IsofieldError as error:
        assert str(error).startswith("a.csv") and "\n" not in str(error)


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        (["0;950", "2;-420", "4;1,234", "6;12,001"], "1,234"),
        (["0;950", "2;-420", "4;1.234", "6;12.001"], "1.234"),
        (["0.5;32,768", "2.5;32,771", "4.5;32,765"], "32,768"),
        ([f"{2 * n};{500 + n % 9}" for n in range(900)] + ["1800;1,002"], "1,002"),
    ],
)
def test_thousands_separators_are_not_taken_for_decimals(tmp_path, cli, rows, cell):
    (tmp_path / "a.csv").write_text("\n".join(["time_ms;A", *rows, ""]))
    assert f"'{cell}' seems to separate thousands" in cli.error("info", tmp_path / "a.csv")
    (tmp_path / "b.csv").write_text("\n".join(["z_mm;volts", *rows, ""]))
    if "." not in rows[0]:
        with pytest.raises(IsofieldError, match="thousands"):
            read_sweep(tmp_path / "b.csv")


def test_three_decimals_beside_whole_numbers_are_decimals(tmp_path):
    (tmp_path / "a.csv").write_text("time_ms;A\n0;950\n2;-420\n4;1,234\n6;12,5\n")
    with open_recording(tmp_path / "a.csv") as recording:
        assert recording.read().tolist() == [[950, -420, 1.234, 12.5]]
