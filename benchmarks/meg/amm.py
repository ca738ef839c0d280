"""`amm` beside `hfc order=2` on the FIL array's real geometry: what is left of each field."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from support import heads
from support.signals import cleaned

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

if __name__ == "__main__":
    layout, parts = heads.fil_scene(DATA, 30)
    print(f"{len(layout.channels)} channels")
    for step in ("hfc order=2", "amm correlation=1", "amm"):
        left = heads.share_left(cleaned(sum(parts.values()), layout, step)[0], parts)
        print(step, ", ".join(f"{name} {db:.1f} dB" for name, db in left.items()))
