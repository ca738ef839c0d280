"""Serial devices played through a pseudo-terminal."""

import os
import select
import threading
import time
import tty
from contextlib import suppress


class Terminal:
    """A port under a name that survives unplugging, as /dev/serial/by-id does."""

    def __init__(self, path):
        self.path, self._stopping = path, threading.Event()
        self._started, self._master = time.monotonic(), None
        self._lock = threading.Lock()
        self.plug()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def plug(self):
        with self._lock:
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        with self._lock:
            if self._master is not None:
                self.path.unlink()
                os.close(self._master)
                os.close(self._slave)
                self._master = None

    def write(self, text):
        with suppress(BlockingIOError):
            if self._master is not None:
                os.write(self._master, text.encode("latin-1"))

    def _run(self):
        while not self._stopping.wait(0.005):
            with self._lock:
                waiting = self._master is not None and select.select([self._master], [], [], 0)[0]
                self.tick(
                    time.monotonic() - self._started, os.read(self._master, 64) if waiting else b""
                )

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self.unplug()


class Board(Terminal):
    """Prints `line(n)` for each sample n, on its own clock, whether or not anyone listens."""

    def __init__(self, path, rate_hz, line):
        super().__init__(path)
        self._rate_hz, self._line, self._sent = rate_hz, line, 0

    def tick(self, now_s, _heard):
        due = int(now_s * self._rate_hz)
        self.write("".join(self._line(n) + "\r\n" for n in range(self._sent, due)))
        self._sent = due


class FakeQzfm(Terminal):
    """Answers as the QZFM command list says, only faster. It streams a ramp of 1 pT a sample."""

    def __init__(self, path, factor="1.12"):
        super().__init__(path)
        self.heard, self._factor = b"", factor
        self._locked_at = self._zeroed_at = None
        self._streaming, self._sent, self._status_at = False, 0, 0

    def tick(self, now_s, heard):
        self.heard += heard
        for command in heard.decode():
            self._locked_at = now_s + 0.3 if command == ">" else self._locked_at
            self._zeroed_at = now_s + 0.3 if command == "D" else self._zeroed_at
            self._streaming = {"7": True, "8": False}.get(command, self._streaming)
            if command == "9":
                self.write(f"#Calibration {self._factor}\r\n")
        due = int(now_s * 200)
        if self._streaming:
            self.write("".join(f"\0!{8388608 + 100 * n}\r\n" for n in range(self._sent, due)))
        elif now_s > self._status_at:
            self._status_at = now_s + 1 / 7.5
            locked = int(self._locked_at is not None and now_s > self._locked_at)
            field = 32768 + round(5000 * max(0, (self._zeroed_at or 0) - now_s))
            lines = [
                "|11",
                f"|2{locked}",
                f"|3{locked}",
                "~048388700.25",
                *(f"~0{n}{field}.50" for n in "789"),
            ]
            self.write("".join(line + "\r\n" for line in lines))
        self._sent = due
