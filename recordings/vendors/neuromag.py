"""Read a Neuromag system's fine calibration and cross-talk files."""

import struct
from pathlib import Path

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.corrections import CrossTalk, FineCalibration, name_key
from isofield.recordings.tables.text import is_comment, read_lines
from isofield.recordings.vendors.fif_stream import tags

_DECOUPLER, _NAMES = 800, 3417
_BY_COLUMNS, _BY_ROWS = 0x4010, 0x4020


def read_fine_calibration(path: Path) -> dict[str, FineCalibration]:
    """Each line has a channel, its position, its three axes, and a gain or 1 or 3 imbalances."""
    channels = {}
    for number, text in read_lines(path):
        if not is_comment(text):
            name, *cells = text.split()
            try:
                values = np.array(cells, float)
            except ValueError:
                values = np.empty(0)
            if len(values) not in (13, 15) or not np.isfinite(values).all():
                raise IsofieldError(
                    f"{path.name}, line {number}: expected a name and 13 or 15 numbers"
                )
            channels[name_key(name)] = FineCalibration(values[9:12], values[12:])
    return channels


def read_crosstalk(path: Path) -> CrossTalk:
    try:
        found = {kind: (code, data) for kind, code, _, data in tags(path.read_bytes(), ">")}
        names = found[_NAMES][1].split(b"\0")[0].decode().split(":")
        code, data = found[_DECOUPLER]
        count, rows, columns, _ = struct.unpack(">4i", data[-16:])
        values = np.frombuffer(data, ">f4", count)
        indices = np.frombuffer(data, ">i4", count, 4 * count)
        starts = np.frombuffer(data, ">i4", len(names) + 1, 8 * count)
        kind = {_BY_COLUMNS: scipy.sparse.csc_array, _BY_ROWS: scipy.sparse.csr_array}[code >> 16]
        matrix = kind(
            (values.astype(float), indices.astype(int), starts.astype(int)), (rows, columns)
        )
        matrix.check_format()
    except (KeyError, ValueError, struct.error):
        raise IsofieldError(f"{path.name}: not a cross-talk file") from None
    return CrossTalk(names, matrix.toarray())
