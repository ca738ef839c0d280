"""Find the heartbeats in some seconds of signal, or find that there are none.

A trigger on pure noise also yields a beat-like average. So a repeated shape counts as a heart
only if it stands well clear of everything else in the signal and keeps a heart's rhythm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from isofield.processing.cardiac.beats.trigger import (
    REFRACTORY_S,
    Trigger,
    between_samples,
    cut,
    peaks_of,
)
from isofield.processing.types import Array

LONGEST_INTERVAL_S = 2.5
_SHORTEST_INTERVAL_S = 0.24
_CLEAR = 5.0
"""Beats stand this many noise deviations high. Peaks picked from Gaussian noise reach about 3."""
_UNMISTAKABLE = 12.0
_BANDS = ((0.6, 1.6, 0.45), (0.85, 1.15, 0.15))
"""Limits around the median interval, and the share of random intervals that fall within them."""
_MOST_CANDIDATES = 150


@dataclass(frozen=True, eq=False)
class Detection:
    """Beats at fractional sample `positions`. The `regular` ones have the usual shape."""

    trigger: Trigger
    positions: Array
    regular: Array
    blurred: bool = False
    """Whether the positions are only a usual transit time before a pulse."""


def detect_beats(trigger: Trigger) -> Detection | None:
    """Try the most repeated shapes in turn, and return the beats of the first that is a heart."""
    candidates = peaks_of(
        trigger.envelope, REFRACTORY_S * trigger.rate_hz, 1.5 * trigger.background
    )
    candidates = np.sort(candidates[np.argsort(-trigger.envelope[candidates])[:_MOST_CANDIDATES]])
    if len(candidates) < 2:
        return None
    likeness, lags = _compare(trigger, candidates)
    ectopic = None
    for members in _families(trigger, candidates, likeness, lags):
        found = _follow(trigger, members, candidates, likeness)
        if found is not None and not _come_early(found):
            return found
        ectopic = ectopic or found
    return ectopic


def _compare(trigger: Trigger, candidates: Array) -> tuple[Array, Array]:
    """Return each pair's correlation at its best lag, and that lag of the second."""

    def unit_shapes(lag: int) -> Array:
        flat = trigger.shapes(candidates + lag).reshape(len(candidates), -1)
        return flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)

    lags = np.arange(-trigger.half // 2, trigger.half // 2 + 1)
    centred = unit_shapes(0)
    scores = np.array([centred @ unit_shapes(lag).T for lag in lags.tolist()])
    return scores.max(0), lags[scores.argmax(0)]


def _families(trigger: Trigger, candidates: Array, likeness: Array, lags: Array) -> Iterator[Array]:
    """Yield the aligned positions of like candidates, the many and strong first."""
    heights = trigger.envelope[candidates]
    alike = (likeness > 0.6) & (np.abs(np.log(heights[:, None] / heights)) < np.log(1.6))
    worth = np.log(heights / trigger.background) ** 2
    free = np.ones(len(candidates), bool)
    for _ in range(4):
        scores = free * ((alike * likeness) @ (worth * free) - worth)
        seed = scores.argmax()
        members = alike[seed] & free
        if members.sum() < 2:
            return
        yield candidates[members] + lags[seed, members]
        free &= ~members


def _follow(
    trigger: Trigger, members: Array, candidates: Array, likeness: Array
) -> Detection | None:
    """Match one family's shape along the signal, and return its beats if they are a heart's."""
    rate = trigger.rate_hz
    for _ in range(2):
        amplitude, correlation = trigger.match(np.median(trigger.shapes(members), axis=0))
        usual = np.median(correlation[np.clip(members, 0, len(correlation) - 1)])
        peaks = peaks_of(amplitude, _SHORTEST_INTERVAL_S * rate, 0.45)
        members = peaks[correlation[peaks] > 0.75 * usual]
        noise = 1.4826 * np.median(np.abs(amplitude[trigger.valid]))
        members = _without_strays(members, amplitude, noise, trigger)
        if len(members) < 2:
            return None
    height = np.median(amplitude[members])
    if height < _CLEAR * noise:
        return None
    if _is_one_sensor(trigger, members) or _is_outshone(trigger, members, candidates):
        return None

    weak = peaks_of(amplitude, _SHORTEST_INTERVAL_S * rate, max(0.25, 3 * noise))
    others = _other_beats(
        trigger, members, candidates, likeness, weak[correlation[weak] > usual / 2]
    )
    order = np.argsort(np.concatenate([members, others]))
    positions = np.concatenate([between_samples(amplitude, members), others])[order]
    same = (correlation[members] > 0.9 * usual - 2 * noise) & (amplitude[members] < 2)
    regular = np.concatenate([same, np.zeros(len(others), bool)])[order]
    rival = _strongest_rival(trigger, amplitude, positions)
    unmistakable = height > max(_UNMISTAKABLE * noise, 1.6 * rival)
    # The other beats were chosen for fitting the rhythm, so only clear ones can vouch for it.
    series = (members, positions) if unmistakable else (members,)
    rhythmic = any(keeps_rhythm(trigger, beats, unmistakable) for beats in series)
    if regular.any() and rhythmic and height > 1.25 * rival:
        return Detection(trigger, positions, regular)
    return None


def _strongest_rival(trigger: Trigger, amplitude: Array, beats: Array) -> float:
    """Return how well the template usually matches, at best, between two beats.

    Bursts of real noise are far above Gaussian levels, but they come in every size and sign.
    """
    margin, centres = round(0.15 * trigger.rate_hz), np.round(beats).astype(int)
    between = (
        np.abs(amplitude[a + margin : b - margin]) for a, b in pairwise(centres) if b > margin
    )
    rivals = [part.max() for part in between if len(part)]
    return float(np.percentile(rivals, 80)) if rivals else 0.0


def _without_strays(beats: Array, amplitude: Array, noise: float, trigger: Trigger) -> Array:
    """Drop matches cut by an edge, and weak ones that the rhythm has no place for."""
    whole = cut(trigger.valid[None], beats, round(0.02 * trigger.rate_hz)).all(axis=(1, 2))
    beats = beats[whole]
    apart = np.diff(beats, prepend=-np.inf) > 0.42 * trigger.rate_hz  # so it is no T wave
    strong = beats[(amplitude[beats] > 0.75) | (apart & (amplitude[beats] > _UNMISTAKABLE * noise))]
    if len(strong) < 3:
        return beats
    interval = np.median(np.diff(strong))
    nearest = np.abs(beats[:, None] - strong).min(1)
    after = np.clip(np.searchsorted(strong, beats), 1, len(strong) - 1)
    between = (beats > strong[0]) & (beats < strong[-1])
    crowded = between & (strong[after] - strong[after - 1] < 1.3 * interval)
    neighbour = np.minimum(np.diff(beats, prepend=-np.inf), np.diff(beats, append=np.inf))
    alone = (neighbour > 1.5 * interval) | (~between & (nearest > 3.5 * interval))
    return beats[(nearest == 0) | ~(crowded | alone | (nearest < 0.5 * interval))]


def _is_one_sensor(trigger: Trigger, beats: Array) -> bool:
    """In an array, a field reaches several channels. What one channel sees alone is a fault."""
    if len(trigger.band) < 5:
        return False
    shape = cut(trigger.band, beats, trigger.half).mean(0)
    spread = np.percentile(np.abs(trigger.band[:, trigger.valid]), 90, axis=1)
    energy = (shape**2).sum(1)
    second = np.argsort(energy)[-2]
    faint = np.sqrt(energy[second] / shape.shape[1]) < spread[second]
    return bool(energy[second] < 0.03 * energy.max() and faint)


def _is_outshone(trigger: Trigger, beats: Array, candidates: Array) -> bool:
    """Whether these are P or T waves: most have a far stronger complex close by."""
    near = np.abs(beats[:, None] - candidates) < 0.4 * trigger.rate_hz
    strongest = (near * trigger.envelope[candidates]).max(1)
    return bool(np.mean(strongest > 2 * trigger.envelope[beats]) > 0.7)


def _other_beats(
    trigger: Trigger, beats: Array, candidates: Array, likeness: Array, weak: Array
) -> Array:
    """Return beats of another shape: those that repeat, and those that fill a pause."""
    rate, envelope = trigger.rate_hz, trigger.envelope
    height, interval = np.median(envelope[beats]), np.median(np.diff(beats))

    def clear_of(found: Array, places: Array, after_s: float, before_s: float) -> Array:
        lag = (places[:, None] - found) / rate
        whole = cut(trigger.valid[None], places, round(0.25 * rate)).all(axis=(1, 2))
        return whole & ~((lag > -before_s) & (lag < after_s)).any(1)

    nearest = np.abs(candidates[:, None] - beats).min(1)
    strong = envelope[candidates] > max(0.6 * height, 3 * trigger.background)
    strong &= clear_of(beats, candidates, 0.38, 0.33)
    repeats = (likeness[:, strong] > 0.85).sum(1) >= 3
    found = np.union1d(beats, candidates[strong & repeats & (nearest < 2 * interval)])

    loud = envelope[candidates] > max(0.35 * height, 2.5 * trigger.background)
    fillers = np.concatenate([candidates[loud], weak])
    for place in fillers[np.argsort(-envelope[fillers])]:
        index = np.searchsorted(found, place)
        if 0 < index < len(found):
            pause = found[index] - found[index - 1]
            fits = 1.45 * interval < pause < 4.5 * interval
        else:
            fits = 0.45 * interval < np.abs(found - place).min() < 1.7 * interval
            fits &= envelope[place] > max(0.6 * height, 4 * trigger.background)
        after_s = min(0.36, 0.45 * interval / rate) + 0.1 * (envelope[place] < 0.6 * height)
        if (
            fits
            and clear_of(found, np.array([place]), after_s, min(0.3, 0.45 * interval / rate))[0]
        ):
            found = np.insert(found, index, place)
    return np.setdiff1d(found, beats)


def keeps_rhythm(trigger: Trigger, beats: Array, unmistakable: bool) -> bool:
    valid_time = np.cumsum(trigger.valid) / trigger.rate_hz
    index = np.round(beats).astype(int)
    unbroken = np.diff(np.cumsum(~trigger.valid)[index]) == 0
    intervals = np.diff(valid_time[index])[unbroken]
    if not len(intervals) or (usual := np.median(intervals)) > LONGEST_INTERVAL_S:
        return False
    within = [
        ((intervals > low * usual) & (intervals < high * usual)).sum() for low, high, _ in _BANDS
    ]
    if within[0] < 0.6 * len(intervals):
        return False
    pauses = np.diff(valid_time[index], prepend=0, append=valid_time[-1])
    fills = pauses.max() < min(1.5 * LONGEST_INTERVAL_S, 2.2 * usual)
    if fills and valid_time[-1] < 20 and (unmistakable or within[1] == len(intervals) > 3):
        return True  # too few beats for statistics, but they fill a short recording
    chances = scipy.special.bdtrc(
        np.array(within) - 1, len(intervals), [band[2] for band in _BANDS]
    )
    return bool(chances.min() < 1e-4)


def _come_early(found: Detection) -> bool:
    """Whether the shape taken for the usual one is the premature beat of a bigeminy."""
    intervals, regular = np.diff(found.positions), found.regular[1:-1]
    if not regular.any() or found.regular.mean() > 0.7:
        return False
    return bool(np.median((intervals[:-1] / intervals[1:])[regular]) < 0.8)
