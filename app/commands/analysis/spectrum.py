"""`isofield spectrum`"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, progress_line, show
from isofield.figures.descriptions import labelled_name
from isofield.processing.errors import name_some
from isofield.recordings.disk.output import check_output
from isofield.recordings.tables.named import write_table
from isofield.workflows.signals.spectra import SpectrumSettings, spectrum

_PRINTED_HZ = (1, 3, 10, 30, 100, 300)


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_settings(parser, SpectrumSettings)
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    parser.add_argument("--table", type=Path, metavar="OUT.csv", help="every channel's density")


def run(arguments: Namespace) -> int:
    if arguments.table:
        check_output(arguments.table, arguments.overwrite, arguments.file)
    if arguments.picture:
        from isofield.figures.pictures import canvas, plotting

        canvas.check_picture(arguments.picture, arguments.overwrite)
    with opened(arguments.file, arguments) as recording, progress_line("Measuring") as progress:
        found = spectrum(recording, progress=progress, **given(arguments, SpectrumSettings))
    if arguments.picture:
        canvas.save_panels(arguments.picture, *plotting.picture_of(found), arguments.overwrite)
    hertz = found.frequencies
    if arguments.table:
        headings = ["frequency_hz", *(f"{name} [{found.unit}]" for name in found.channels)]
        table = np.column_stack([hertz, found.density.T]).tolist()
        write_table(arguments.table, headings, table, arguments.overwrite)
    rows = [("Median of", name_some(found.channels))] + [
        (f"{hz} Hz", f"{np.interp(hz, hertz, found.median_density):.3g} {found.unit}")
        for hz in _PRINTED_HZ
        if hertz[1] <= hz < hertz[-1]
    ]
    return show(found, as_lines(labelled_name(recording), rows), arguments)
