"""Small recordings as MNE-Python makes them."""

import mne
import numpy as np

RATE = 500.0


def noise_raw(names=8, seconds=6, seed=0, kinds="mag"):
    """100 fT of white noise on point magnetometers that lie on a head."""
    random = np.random.default_rng(seed)
    names = [f"MEG{n:03d}" for n in range(names)] if isinstance(names, int) else names
    info = mne.create_info(names, RATE, kinds, verbose="error")
    for channel in info["chs"]:
        axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
        channel.update(loc=np.concatenate([0.1 * axes[2], axes.ravel()]), coil_type=2000)
    samples = random.normal(0, 1e-13, (len(names), round(seconds * RATE)))
    return mne.io.RawArray(samples, info, verbose="error")


def saved(raw, path, **options):
    raw.save(path, verbose="error", **options)
    return path


def read_raw(path):
    return mne.io.read_raw_fif(path, allow_maxshield="yes", preload=True, verbose="error")
