"""What names a patient is for the owner only, and is gone from a de-identified export."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from isofield.processing.sensors.presets import preset_layout
from isofield.recordings.exports.anonymous import deidentified
from isofield.recordings.header import Annotation, Header
from isofield.recordings.library.library import Library
from isofield.recordings.storage.writing import write_hdf5
from isofield.recordings.subjects.session import Subject

PATIENT = Subject("Anne-Marie Müller Łoś", "MRN-0048213", "1961-04-17")
LAYOUT = preset_layout("chest36", 100)


def header_of(subject, *texts, **metadata):
    marks = tuple(Annotation(0.1, 0, text) for text in texts)
    return Header.in_si(LAYOUT, annotations=marks, metadata={"subject": asdict(subject)} | metadata)


def scrubbed(texts, subject=PATIENT):
    header = deidentified(header_of(subject, *texts), Path("scan.h5"))
    return [annotation.text for annotation in header.annotations]


def stored(path, header):
    write_hdf5(path, header, [np.random.default_rng(0).normal(size=(100, 36)) * 1e-12], False)
    return path


@pytest.mark.parametrize(
    ("subject", "spellings"),
    [
        (PATIENT, "MULLER|Mueller|Mu\u0308ller|Mül-ler|annemarie|ANNE MARIE|Los|ŁOŚ"),
        (PATIENT, "mrn0048213|MRN 004 8213|48213|00-48-213|\uff14\uff18\uff12\uff11\uff13"),
        (Subject("Annemarie O'Strauß"), "Anne-Marie|OSTRAUSS|O\u2019Strauss"),
        (Subject("Jose Mueller"), "José|Müller|Muller"),
        (Subject("Li Wu"), "LiWu|wuli|WU"),
        (Subject("王伟"), "王 伟|王伟"),
        (Subject("Йордан"), "ЙОРДАН"),
        (PATIENT, "17.04.1961|17. 4. 1961|4/17/61|1961-04-17|1961 04 17|19610417|170461|1961"),
        (Subject(), "17 April 1961|Apr. 17th, 1961|17APR61|3rd of March|17. März 1961|17.IV.1961"),
        (Subject(), "17 de abril de 1961|1er août 2024|May 2024|04/2024|05032024|2024年3月5日"),
    ],
)
def test_name_number_and_date_are_found_in_any_spelling(subject, spellings):
    texts = [f"<{spelling}> coughed" for spelling in spellings.split("|")]
    for text in scrubbed(texts, subject):
        assert text.replace("[removed]", "").replace(" ", "") == "<>coughed"


def test_date_is_found_before_a_time_and_within_a_name():
    assert scrubbed(["2024-03-05T10:15", "run_20240305_b"]) == [
        "[removed]T10:15",
        "run_[removed]_b",
    ]


def test_ordinary_text_is_left_alone():
    texts = ["bad: lost 2.5 s", "Position 12", "5 mA at 10:15", "may be close", "Left/Auditory"]
    texts += ["S 128", "decline 12", "120/80", "EDGE boundary", "1 2 3"]
    assert scrubbed(texts) == texts


@pytest.mark.parametrize("change", ["move", "correct"])
def test_earlier_names_are_removed_and_what_is_kept_is_listed(cli, tmp_path, change):
    library = Library()
    first = library.create(PATIENT).id
    header = header_of(PATIENT, "Mrs Mueller, 48213, coughed", "ask Dr Who", session=first)
    scan = stored(library.new_scan(first)[0], header)
    if change == "move":
        scan = library.move(scan, library.create(Subject("Other")).id)
        cli.json("edit", scan, "--annotate", "0.5,0,not Anne-Marie")
    else:
        library.edit(first, subject=Subject("Other"))
    done = cli.json("export", scan, tmp_path / "x.h5", "--deidentify")
    assert done["kept_text"][:2] == ["Mrs [removed], [removed], coughed", "ask Dr Who"]
    assert "“ask Dr Who”" in done["warnings"][0]
    for secret in (b"Mueller", b"48213", b"Anne", b"Other"):
        assert secret not in (tmp_path / "x.h5").read_bytes()


@pytest.mark.parametrize("name", ["x.csv", "x_raw.fif", "x.h5", "bids"])
def test_export_is_private_and_a_deidentified_one_leaves_nothing_of_it(cli, tmp_path, name):
    scan = stored(tmp_path / "scan.h5", header_of(PATIENT, "Mueller coughed"))
    (out := tmp_path / "out").mkdir()
    target = ["--bids", out / name] if name == "bids" else [out / name]
    [written] = cli.json("export", scan, *target)["written"]
    if name != "x.h5":
        cli.json("edit", written, "--annotate", "0,0,Mueller moved")

    def telling():
        files = (path for path in out.rglob("*") if path.is_file())
        return [path for path in files if b"Mueller" in path.read_bytes()]

    assert telling() and all(p.stat().st_mode & 0o077 == 0 for p in (*telling(), Path(written)))
    cli.json("export", scan, *target, "--from-s", 0.5, "--deidentify", "--overwrite")
    assert telling() == []
