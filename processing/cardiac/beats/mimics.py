"""Tell a heartbeat from a machine that keeps a rhythm too."""

import numpy as np

from isofield.processing.types import Array

_HALF_S = 0.06


def is_click_or_step(signals: Array, centres: Array, rate_hz: float, is_derivative: bool) -> bool:
    """Whether the events at these samples are a relay's clicks or a switched field's steps.

    In the QRS band both look like beats. In the whole band a click is far sharper than any QRS
    complex, and a step does not come back.
    """
    half = round(_HALF_S * rate_hz)
    whole = centres[(centres > half) & (centres < signals.shape[1] - half)][:20]
    pieces = np.array([signals[:, c - half : c + half] for c in whole]).reshape(
        -1, len(signals), 2 * half
    )
    pieces = pieces[np.isfinite(pieces).all(axis=(1, 2))]
    if len(pieces) < 2:
        return False
    pieces -= pieces.mean(2, keepdims=True)
    strongest = np.linalg.svd(np.median(pieces, axis=0), full_matrices=False)[0][:, 0]
    courses = strongest @ pieces
    return _is_click(courses, rate_hz, is_derivative) or (not is_derivative and _is_step(courses))


def _is_click(courses: Array, rate_hz: float, is_derivative: bool) -> bool:
    hz = np.fft.rfftfreq(courses.shape[1], 1 / rate_hz)
    if hz[-1] < 90:
        return False
    spectra = np.fft.rfft(courses * np.hanning(courses.shape[1]))
    # The product of two independent means has no noise power in it.
    power = (spectra[::2].mean(0) * spectra[1::2].mean(0).conj()).real
    sharp, usual = power[(hz > 65) & (hz < 105)].mean(), power[(hz > 5) & (hz < 35)].mean()
    return bool(sharp > (0.7 if is_derivative else 0.3) * usual)


def _is_step(courses: Array) -> bool:
    course = np.median(courses, axis=0)
    edge = max(1, len(course) // 6)
    return bool(abs(course[-edge:].mean() - course[:edge].mean()) > 0.7 * np.ptp(course))
