"""Twenty simulated subjects, averaged in one process, in two, and on a local Dask cluster."""

import tempfile
import time
from pathlib import Path

import distributed
import numpy as np

from isofield.workflows import average_study, simulate

STEPS = ["hfc", "bandpass low=1 high=40"]


def grand_average(folder: Path, name: str, **how: object) -> np.ndarray:
    start = time.perf_counter()
    study = average_study(folder / "raw", folder / name, step=STEPS, **how)
    counts = [one.averaged for one in study.grand_average.conditions]
    print(f"{name}: {counts} subjects, {time.perf_counter() - start:.0f} s")
    return np.array([one.values for one in study.grand_average.responses])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        (raw := Path(work, "raw")).mkdir()
        for seed in range(1, 21):
            simulate(raw / f"sub-{seed:02}.h5", array="opm192", seconds=20, rate=250, seed=seed)
        alone = grand_average(Path(work), "one process", jobs=1)
        others = {"jobs": grand_average(Path(work), "two processes", jobs=2)}
        local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
        quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
        with distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=quiet, **local
        ) as cluster:
            others["Dask"] = grand_average(Path(work), "Dask", scheduler=cluster.scheduler_address)
        for name, values in others.items():
            largest = np.abs(values - alone)[:, :192].max() / np.abs(alone[:, :192]).max()
            print(f"{name}: differs from one process by {largest:.1e} of the peak")
