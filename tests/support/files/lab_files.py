"""One small recording, as each laboratory format holds it."""

import json
import shutil
import struct

import h5py
import nptdms
import numpy as np
import scipy.io

RATE, NAMES = 250.0, ["C1", "C2", "C3"]
PICOTESLA = np.round(np.random.default_rng(0).normal(0, 5, (3, 500)), 2)


def _npz(path):
    np.savez_compressed(path, data=PICOTESLA, fs=RATE, names=NAMES, unit="pT")


def _mat(path):
    content = {"data": PICOTESLA.T, "srate": RATE, "labels": np.array(NAMES, object), "unit": "pT"}
    scipy.io.savemat(path, {"scan": content})


def _hdf5(path):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("run/field", data=PICOTESLA, compression="gzip")
        data.attrs.update(sampling_rate=RATE, units="pT", channel_names=NAMES)


def _tdms(path):
    properties = {"wf_increment": 1 / RATE, "unit_string": "pT"}
    with nptdms.TdmsWriter(path) as writer:
        for half in np.split(PICOTESLA, 2, axis=1):
            parts = zip(NAMES, half, strict=True)
            writer.write_segment([nptdms.ChannelObject("Run", *p, properties) for p in parts])


def xdf_file(path, stamps=None, footer=None, values=PICOTESLA):
    stamps = 100 + np.arange(500) / RATE if stamps is None else stamps

    def chunk(tag, stream, content):
        body = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
        return b"\x04" + struct.pack("<I", len(body)) + body

    def head(name, count, rate, kind, inner=""):
        fields = {"name": name, "type": name, "channel_count": count, "nominal_srate": rate}
        text = "".join(f"<{k}>{v}</{k}>" for k, v in (fields | {"channel_format": kind}).items())
        return f"<info>{text}<desc><channels>{inner}</channels></desc></info>".encode()

    listed = "".join(f"<channel><label>{n}</label><unit>pT</unit></channel>" for n in NAMES)
    rows = [struct.pack("<Bd3d", 8, at, *row) for at, row in zip(stamps, values.T, strict=True)]
    marker = b"\x01\x01" + struct.pack("<Bd", 8, 101.0) + b"\x01\x04Tone"
    parts = [
        chunk(1, 0, b"<info><version>1.0</version></info>"),
        chunk(2, 1, head("MEG", 3, RATE, "double64", listed)),
        chunk(2, 2, head("Markers", 1, 0, "string")),
        chunk(3, 2, marker),
        *(chunk(3, 1, b"\x01\x32" + b"".join(rows[n : n + 50])) for n in range(0, len(rows), 50)),
        chunk(6, 1, footer) if footer else b"",
    ]
    path.write_bytes(b"XDF:" + b"".join(parts))
    return path


def _edf(path):
    fixed = [("0", 8), ("X", 80), ("X", 80), ("01.01.20", 8), ("00.00.00", 8), (1024, 8), ("", 44)]
    fields = [*fixed, (2, 8), (1, 8), (3, 4), *((name, 16) for name in NAMES)]
    each = [("", 80), ("pT", 8), (-327.68, 8), (327.67, 8), (-32768, 8), (32767, 8), ("", 80)]
    fields += [field for field in [*each, (250, 8), ("", 32)] for _ in NAMES]
    records = np.round(100 * PICOTESLA).astype("<i2").reshape(3, 2, 250).transpose(1, 0, 2)
    path.write_bytes("".join(str(v).ljust(n) for v, n in fields).encode() + records.tobytes())


def _lvm(path):
    head = ["LabVIEW Measurement\t", "Separator\tTab", "Y_Unit_Label" + "\tpT" * 3]
    rows = ("\t".join(map(str, [n / RATE, *row])) for n, row in enumerate(PICOTESLA.T.tolist()))
    path.write_text("\n".join([*head, "\t".join(["X_Value", *NAMES, "Comment"]), *rows]))


def _cerca(path):
    table = np.vstack([3.7e9 + np.arange(500) / RATE, PICOTESLA * 2.7e-3]).astype(">f8")
    path.write_bytes(
        b"".join(struct.pack(">II", 4, 100) + b.tobytes() for b in np.hsplit(table, 5))
    )
    info = f"OPM Gain: 1x\nSensor Names: {', '.join(NAMES)}\n"
    path.with_name(f"{path.stem}_SessionInfo.txt").write_text(info)


def _csv(path):
    table = np.column_stack([np.arange(500) / RATE, PICOTESLA.T])
    np.savetxt(path, table, "%g", ",", header="time_s,C1_pT,C2_pT,C3_pT", comments="")


MAKERS = {
    ".npz": _npz,
    ".mat": _mat,
    ".hdf5": _hdf5,
    ".tdms": _tdms,
    ".xdf": xdf_file,
    ".edf": _edf,
}
MAKERS |= {".lvm": _lvm, ".cMEG": _cerca, ".csv": _csv}


def lab_file(folder, ending):
    MAKERS[ending](folder / f"scan{ending}")
    return folder / f"scan{ending}"


def fil_file(folder, data):
    """Random samples for the real tables of a FIL array."""
    for table in (data / "opm").glob("*.tsv"):
        shutil.copy(table, folder)
    channels = next(folder.glob("*_channels.tsv"))
    path = channels.with_name(channels.name.replace("channels.tsv", "meg.bin"))
    count = len(channels.read_text().strip().splitlines()) - 1
    np.random.default_rng(0).normal(0, 100, (600, count)).astype(">f4").tofile(path)
    path.with_suffix(".json").write_text(
        json.dumps({"SamplingFrequency": 600, "PowerLineFrequency": 50})
    )
    return path


def artemis_file(folder):
    flags = ("Temporal Filter Active?", "Decimation Active?", "Spatial Filter Active?")
    main = dict.fromkeys(flags, "FALSE") | {"DAQ Sample Rate": 1000, "Subject ID": 1}
    main |= dict.fromkeys(("Purpose", "Notes", "Project Name"), "test")
    main |= {f"Head Tracking Channel {n}": "OFF" for n in range(1, 7)}
    names = ["MEG_001", "MEG_002", "MEG_003", "REF_001", "TRG_001"]
    lines = ["<start main header>", *(f"{key}\t{value}" for key, value in main.items()), "<end>"]
    lines += ["<start per channel header>", *(f"{n}\t1e-9\t1\tRun\t0\tOn\tFALSE" for n in names)]
    lines += ["<end>", "<start length>", "400", "<end>"]
    (folder / "Artemis.txt").write_text("\n".join(lines))
    np.random.default_rng(0).normal(0, 1e-3, (400, 5)).astype(">f4").tofile(folder / "Artemis.bin")
    return folder / "Artemis.bin"
