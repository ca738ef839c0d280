"""Record from the simulator with the window and the live pipeline running.

    python benchmarks/live.py ARRAY RATE_HZ SECONDS [ROOM]

ARRAY is a preset, or a number of magnetometers on a flat grid.
Prints the samples lost, the memory, the frame rate and the time from a sample to the screen.
"""

import sys
import time
from pathlib import Path

import numpy as np
from harness import memory_mb, run_for, scratch_home, shown_window
from PySide6.QtCore import QEvent, QObject

from isofield.app.window.main import MainWindow
from isofield.devices.setup import Setup
from isofield.recordings import open_recording

WARM_UP_S = 10


class PaintWatch(QObject):
    """Notes each paint that shows new samples, and how old the newest of them then is."""

    def __init__(self, window: MainWindow) -> None:
        super().__init__()
        self._record, self._position = window.record, 0
        self.paints: list[tuple[float, float]] = []
        self._viewport = window.record.views.traces.canvas.viewport()
        self._viewport.installEventFilter(self)

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        frame, stream = self._record.views._frame, self._record.stream
        if event.type() == QEvent.Type.Paint and stream and frame.position != self._position:
            self._position, now = frame.position, time.monotonic()
            rate = frame.run.layout.sampling_rate_hz
            measured_at = stream.acquisition.device._pace._started + frame.position / rate
            self.paints.append((now, now - measured_at))
        return False


def flat_grid(count: int, folder: Path) -> str:
    """Write the geometry of a square 30 cm wide."""
    side = int(np.ceil(np.sqrt(count)))
    steps = np.linspace(-150, 150, side)
    rows = [f"M{n},{steps[n % side]:.1f},{steps[n // side]:.1f},0,0,0,1" for n in range(count)]
    (folder / "grid.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm,nx,ny,nz", *rows]))
    return str(folder / "grid.csv")


def main(array: str, rate: str, seconds: str, room: str = "shielded") -> None:
    with scratch_home() as home, shown_window() as window:
        record, array = window.record, flat_grid(int(array), home) if array.isdigit() else array
        window.show_page(record)
        record.device.use(Setup("sim", {"array": array, "rate": rate, "environment": room}))
        record.views.traces.arrangement.setCurrentText("All rows")
        record.start_device()
        run_for(WARM_UP_S)
        watch, memory = PaintWatch(window), []
        record.scan.length.setValue(int(seconds))
        record.toggle_recording()
        while record.is_recording:
            run_for(1)
            memory.append(memory_mb())
        times, lags = np.transpose(watch.paints)
        pipeline, figures = record.stream.frames.frame.run.pipeline, record.views.figures.text()
        while record.saving.is_busy:
            run_for(0.2)
        with open_recording(next(home.glob("sessions/*/*.h5"))) as saved:
            lost = sum(stop - start for start, stop in saved.gaps)
            print(f"{len(saved.channels)} channels at {rate} Hz in the room '{room}', all drawn")
            print(f"  steps    {'; '.join(pipeline.steps)}; their delay {pipeline.latency_s:.3f} s")
            print(f"  samples  {saved.samples} saved of {int(seconds) * int(rate)}, {lost} lost")
    fifths = ", ".join(f"{np.median(part):.0f}" for part in np.array_split(memory, 5))
    print(f"  memory   {fifths} MB by fifths; peak {memory_mb('VmHWM'):.0f} MB with the conversion")
    per_s, stall_s = (len(times) - 1) / np.ptp(times), np.diff(times).max()
    print(f"  frames   {per_s:.1f} a second; longest stall {stall_s:.2f} s")
    usual, high, worst = 1e3 * np.percentile(lags, [50, 99, 100])
    print(f"  lag      {usual:.0f} ms median, {high:.0f} at 99 %, {worst:.0f} at worst")
    print(f"  live     {figures}")


if __name__ == "__main__":
    main(*sys.argv[1:])
