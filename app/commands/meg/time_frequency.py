"""`isofield time-frequency`"""

from argparse import Namespace

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, show
from isofield.app.commands.meg.drawing import add_job, run_job
from isofield.figures.descriptions import labelled
from isofield.figures.meg.oscillations import averaged_channels, patch_title
from isofield.workflows.meg.time_frequency import time_frequency


def add_arguments(parser: Parser) -> None:
    add_job(parser, time_frequency)


def run(arguments: Namespace) -> int:
    found = run_job(arguments, time_frequency, "Measuring")
    rows = [("Channels", averaged_channels(found))]
    for one in found.conditions:
        patch, peak = (
            one.patch,
            f"{one.peak_db:+.1f} dB at {one.peak_ms:.0f} ms, {one.peak_hz:g} Hz",
        )
        means = f"{patch.change_db:+.1f} dB, coherence {patch.coherence:.2f}"
        rows.append((one.name, f"{one.trials} trials; peak {peak}"))
        rows.append(("", f"{patch_title(patch)}: {means}; most at {patch.strongest_channel}"))
    return show(found, as_lines(labelled(found.file, found.simulated), rows), arguments)
