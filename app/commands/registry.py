"""Every command. Nothing heavy is imported here, so that `isofield --help` is instant."""

import importlib
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Command:
    """Its `module` has `add_arguments(parser)` and `run(arguments)`.

    One that `reads` recordings gets the import options, and one that `writes` gets `--overwrite`.
    """

    module: str
    summary: str
    reads: bool = True
    writes: bool = True
    aliases: tuple[str, ...] = ()

    def load(self) -> Any:
        return importlib.import_module(f"isofield.app.commands.{self.module}")


COMMANDS = {
    "demo": Command("demo", "simulate, record, clean and analyse a heart", reads=False),
    "simulate": Command(
        "acquire.simulate", "write a simulated recording with its truth", reads=False
    ),
    "record": Command("acquire.record", "record from a device; Ctrl-C stops"),
    "recover": Command("acquire.recover", "finish an interrupted recording", reads=False),
    "devices": Command(
        "acquire.devices", "list the kinds of device, or look for one", reads=False, writes=False
    ),
    "setups": Command("acquire.setups", "list, save and delete set-ups", reads=False, writes=False),
    "sessions": Command("acquire.sessions", "find and manage sessions", reads=False, writes=False),
    "info": Command("files.info", "describe a recording", writes=False),
    "verify": Command("files.verify", "check every checksum of a recording", writes=False),
    "import": Command("files.convert", "convert a recording to the Isofield format"),
    "export": Command("files.export", "write FIF, BIDS, CSV or de-identified HDF5"),
    "clean": Command("files.clean", "filter and project into a new file"),
    "edit": Command("files.edit", "save a placement, bad channels, annotations or corrections"),
    "quality": Command("analysis.quality", "judge the channels and the scan", writes=False),
    "analyse": Command(
        "analysis.analyse", "find, average, map and measure heartbeats", aliases=("analyze",)
    ),
    "compare": Command("analysis.compare", "set two heart scans side by side"),
    "ranges": Command(
        "analysis.ranges", "list and edit reference ranges", reads=False, writes=False
    ),
    "average": Command("meg.average", "list events, and average around them"),
    "fit": Command("meg.fit", "fit dipoles to an evoked MEG response"),
    "sources": Command("meg.sources", "image a response with a beamformer or a minimum norm"),
    "time-frequency": Command("meg.time_frequency", "power and phase locking by condition"),
    "place": Command("meg.place", "place an array on a head, from coils or digitised points"),
    "components": Command("meg.components", "show what the step ica finds and removes"),
    "spectrum": Command("analysis.spectrum", "spectrum and spectrogram"),
    "movement": Command("analysis.movement", "a subject's pose against time"),
    "traces": Command("analysis.traces", "draw some seconds of traces"),
    "calibrate": Command(
        "arrays.calibrate", "check and calibrate an array", reads=False, writes=False
    ),
    "arrays": Command("arrays.named", "make and name an array", reads=False, writes=False),
    "design": Command("arrays.design", "design a gradiometer and its array", reads=False),
}


def command_named(word: str) -> Command | None:
    return next((c for name, c in COMMANDS.items() if word == name or word in c.aliases), None)
