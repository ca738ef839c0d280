"""From a table's time stamps to an even sampling rate."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

_LONGEST_GAPS = 20
"""Stamps whose gaps would make the recording this many times longer are wrong."""
JUDGED_ROWS = 20_000
"""Enough of a signal to tell whether it was sampled at its stamps."""


@dataclass(frozen=True, eq=False)
class Clock:
    """`rows` is the table row of each sample: fractional if resampled, and NaN in a gap.

    It is None where the rows are the samples.
    """

    rate_hz: float
    rows: Array | None = None
    warnings: list[str] = field(default_factory=list)


def guess_seconds(stamps: Array) -> float | None:
    """Return the unit that gives these stamps a rate between 20 Hz and 20 kHz."""
    stamps = stamps[np.isfinite(stamps)]
    step = np.ptp(stamps) / (len(stamps) - 1) if len(stamps) > 1 else 0
    return next((unit for unit in (1.0, 1e-3, 1e-6) if 5e-5 < step * unit <= 0.05), None)


def looks_like_time(values: Array) -> bool:
    """Whether a column with no heading rises at a steady pace, as no signal does."""
    if len(values) < 8 or not np.isfinite(values).all() or values[-1] <= values[0]:
        return False
    pace = np.diff(values[:: max(1, len(values) // 50)])
    steady = np.mean(np.abs(pace / max(np.median(pace), 1e-300) - 1) < 0.25)
    return bool(np.mean(np.diff(values) < 0) < 0.2 and (pace > 0).all() and steady > 0.8)


def widest_jitter_s(step_s: float) -> float:
    """Stamps that step back by more than this are not just late or early."""
    return max(20 * step_s, 0.1)


def make_clock(times_s: Array, signal: Array) -> Clock:
    """Return the clock of rows stamped with these times. `signal` is their first rows' values.

    Most jitter is in the stamps alone: a computer notes when each sample of a steady converter
    arrived. Interpolating on such stamps would add noise, so the signal decides. It is resampled
    only if it is smoother on the stamps than in row order.
    """
    known = np.flatnonzero(np.isfinite(times_s))
    if len(known) < 2 or times_s[known[-1]] <= times_s[known[0]]:
        raise IsofieldError("the time column does not increase")
    rows = np.arange(len(times_s))
    times = np.interp(rows, known, times_s[known] - times_s[known[0]])
    step = _usual_step(times[known[0] : known[-1] + 1])
    times += step * (rows - np.clip(rows, known[0], known[-1]) + known[0])
    back = np.flatnonzero(np.diff(times) < -widest_jitter_s(step))
    if len(back):
        raise IsofieldError(f"the time runs backwards after sample {back[0] + 1}")
    if times[-1] > _LONGEST_GAPS * step * len(times) + 60:
        raise IsofieldError(f"the time leaps ahead after sample {np.diff(times).argmax() + 1}")
    if np.abs(times - np.linspace(0, times[-1], len(times))).max() < 0.05 * step:
        return Clock(_tidy_rate(times, np.arange(len(times))))
    if _follows_stamps(times[: len(signal)], signal, step):
        return _resampled(times, step)
    return _steady(times, step)


def _usual_step(times: Array) -> float:
    lag = int(np.clip(len(times) // 20, 1, 200))
    paces = (times[lag:] - times[:-lag]) / lag
    return float(np.median(paces)) if np.median(paces) > 0 else times[-1] / (len(times) - 1)


def _tidy_rate(times: Array, slots: Array) -> float:
    """Fit the rate, and round it where the stamps cannot tell the difference."""
    step, start = np.polyfit(slots, times, 1)
    slack = max(np.percentile(np.abs(times - start - step * slots), 75), 1e-3 * step) / times[-1]
    rounded = (round(1 / step, digits) for digits in range(7))
    return float(next((r for r in rounded if abs(r * step - 1) <= slack), 1 / step))


def _follows_stamps(times: Array, signal: Array, step: float) -> bool:
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    usable = (before >= 0) & (after >= 0) & (before + after > 0) & (before + after < 6 * step)
    usable &= (np.abs(before - after) > 0.02 * step) & np.isfinite(
        signal[2:] + signal[1:-1] + signal[:-2]
    ).all(1)
    if usable.sum() < 30:
        return False
    # If samples were taken at their stamps, each departs from the midpoint of its neighbours by
    # the slope times its own lateness. This regression finds 1 then, and 0 for late stamps.
    lateness = (before - after)[usable, None] / (before + after)[usable, None] / 2
    expected = lateness * (signal[2:] - signal[:-2])[usable]
    found = (signal[1:-1] - (signal[2:] + signal[:-2]) / 2)[usable]
    weights = 1 / np.maximum((found**2).sum(0), 1e-300)
    evidence = (expected**2).sum(0) @ weights
    terms = (expected * found) @ weights
    return bool(evidence > 0 and terms.sum() > max(0.5 * evidence, 4 * np.linalg.norm(terms)))


def _resampled(times: Array, step: float) -> Clock:
    rising = np.flatnonzero(np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0)
    stamps = times[rising]
    holes = np.diff(stamps) > max(3.5 * step, 2 * np.percentile(np.diff(stamps), 95))
    rate = float(f"{1 / np.diff(stamps)[~holes].mean():.4g}")
    grid = np.arange(int(stamps[-1] * rate + 1e-6) + 1) / rate
    rows = np.interp(grid, stamps, rising)
    rows[np.append(holes, False)[np.searchsorted(stamps, grid, "right") - 1]] = np.nan
    return Clock(rate, rows, [f"the clock is irregular: resampled to {rate:g} Hz"])


def _steady(times: Array, step: float) -> Clock:
    """Keep the rows in order, and open a gap wherever the stamps fall behind for good."""
    steps = np.diff(times)
    shifts = _whole_shifts(steps, step)
    if shifts is None:
        shifts = _lasting_shifts(times, step)
    slots = np.concatenate([[0], np.cumsum(1 + shifts)])
    rate = _tidy_rate(times, slots)
    warnings = []
    if np.ptp(times - slots / rate) > 0.5 / rate:
        warnings.append(
            f"the time stamps are irregular: resampled to a steady {rate:g} Hz, row by row"
        )
    if not shifts.any():
        return Clock(rate, None, warnings)
    if (shifts < 0).any():
        warnings.append(f"{(shifts < 0).sum()} rows repeat a time stamp and were left out")
    rows = np.full(slots[-1] + 1, np.nan)
    taken, first = np.unique(slots, return_index=True)
    rows[taken] = first
    return Clock(rate, rows, warnings)


def _whole_shifts(steps: Array, step: float) -> Array | None:
    """On exact stamps, return the samples lost (or −1, repeated) after each row. Else None."""
    exact = float(np.median(steps))
    if exact <= 0 or abs(exact / step - 1) > 0.2:
        return None
    shifts = np.round(steps / exact).astype(int) - 1
    odd = np.flatnonzero(shifts)
    # A stamp that is merely wrong is made up for by its neighbour.
    made_up = (shifts[odd[1:]] * shifts[odd[:-1]] < 0) & (np.diff(odd) < 20)
    on_grid = np.abs(steps / exact - 1 - shifts).max() < 0.1
    return (
        shifts
        if on_grid and shifts.min() >= -1 and made_up.sum() <= (shifts > 0).sum() / 10
        else None
    )


def _lasting_shifts(times: Array, step: float) -> Array:
    """Stamps can only be late, so the earliest of a second's worth show the true clock."""
    width = int(np.clip(round(1 / step), 3, max(3, len(times) // 4))) | 1
    steps = np.diff(times)
    for _ in range(2):
        lag = times - step * np.arange(len(times))
        ahead = scipy.ndimage.minimum_filter1d(lag, width, origin=-(width // 2), mode="nearest")
        behind = scipy.ndimage.minimum_filter1d(lag, width, origin=width // 2, mode="nearest")
        jitter = np.percentile(lag - np.maximum(ahead, behind), 90)
        rise = ahead[1:] - behind[:-1]
        lost = (np.diff(ahead) > max(0.75 * step, jitter)) & (rise > max(0.75 * step, jitter))
        lost[len(lost) - min(width // 8, len(lost)) :] = False
        shifts = np.where(lost, np.round(np.minimum(rise, steps + jitter) / step), 0).astype(int)
        step = times[-1] / (len(steps) + shifts.sum())
    return shifts
