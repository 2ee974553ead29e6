"""Finding leads that hold the same stretch of ECG, from their sketches.

One heart makes much the same beat for hours, and two pacemakers may keep the same time. So likeness proves nothing.
What only a copy shares is how each beat differs from the next ones, which is noise. Two beats match if the intervals
around them agree, and their shapes, and that difference too. Two leads are copies if many beats match at one lag.

A k-d tree proposes a few beats for each, so the time grows about as the number of beats.
"""

from collections.abc import Sequence

import numpy as np

from .sketches import COLUMNS

INTERVAL_TOLERANCE = 0.002  # seconds
SHAPE_TOLERANCE = 0.06  # of the peak
CHANGE_TOLERANCE = 0.4  # of the beat-to-beat difference. Between two recordings it is about 1.4.
LEAST_CHANGE = 1e-3  # of the peak. A simulator repeats its beat, and that tells nothing.
FEWEST_BEATS = 2  # that must match, if they are at least half of those where the leads overlap
SURE_BEATS = 10  # that suffice anywhere, as in a file that was joined from several
LAG_SECONDS = 0.1  # within which two lags are one. Some resamplers stretch a signal by a sample or so.
_PROPOSALS = 6
_BATCH = 2**12  # beats


class _Beats:
    """The beats of many leads in one table. `usable` lists those that have a neighbour on both sides."""

    def __init__(self, sketches: Sequence[np.ndarray]) -> None:
        padded = [*sketches, np.full((2, COLUMNS), np.nan)]  # the last two are there to be looked ahead at
        self.sketches, self.time = sketches, np.concatenate([one[:, 0] for one in padded])
        self.shape = np.concatenate([one[:, 1:] for one in padded], dtype=np.float32)
        self.lead = np.append(np.repeat(np.arange(len(sketches)), [len(one) for one in sketches]), [-1, -1]).astype(int)
        inner = 1 + np.flatnonzero(self.lead[:-2] == self.lead[2:])
        self.usable = inner[np.linalg.norm(self.change(inner, 1), axis=1) > LEAST_CHANGE]

    def keys(self, beats: np.ndarray) -> np.ndarray:
        """The two intervals and the shape without its size, in units of their tolerances."""
        intervals = np.diff(self.time[beats[:, None] + [-1, 0, 1]])
        return np.hstack([intervals / INTERVAL_TOLERANCE, self.shape[beats, 1:] / SHAPE_TOLERANCE])

    def change(self, beats: np.ndarray, ahead: int) -> np.ndarray:
        """The difference to a later beat; infinite past the end of the lead."""
        inside = self.lead[beats + ahead] == self.lead[beats]
        return np.where(inside[:, None], self.shape[beats + ahead] - self.shape[beats], np.inf)


def find_copies(sketches: Sequence[np.ndarray], among: Sequence[np.ndarray] | None = None) -> list[tuple[int, int]]:
    """Pairs of a lead of `sketches` and a lead of `among` that share a stretch. By default `among` is `sketches`.

    A lead with many copies is paired with some of them.
    """
    ours = _Beats(sketches)
    theirs = ours if among is None else _Beats(among)
    if not (len(ours.usable) and len(theirs.usable)):
        return []
    mine, other = _matching_beats(ours, theirs)
    leads, twins, lags = ours.lead[mine], theirs.lead[other], theirs.time[other] - ours.time[mine]
    order = np.lexsort((lags, twins, leads))
    apart = (np.diff(leads[order]) != 0) | (np.diff(twins[order]) != 0) | (np.diff(lags[order]) > LAG_SECONDS)
    edges, pairs = np.r_[0, np.flatnonzero(apart) + 1, len(order)], dict[tuple[int, int], None]()
    for group in np.flatnonzero(np.diff(edges) >= FEWEST_BEATS):
        matches = order[edges[group] : edges[group + 1]]
        lead, twin = int(leads[matches[0]]), int(twins[matches[0]])
        # The beats that could have matched: those with a neighbour on both sides, in both leads.
        span = theirs.sketches[twin][[0, -1], 0] - lags[matches[0]] + [LAG_SECONDS, -LAG_SECONDS]
        overlap = np.diff(np.searchsorted(sketches[lead][1:-1, 0], span)).item()
        if len(matches) >= min(SURE_BEATS, overlap / 2):
            pairs[lead, twin] = None
    return list(pairs)


def _matching_beats(ours: _Beats, theirs: _Beats) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    tree, found = KDTree(theirs.keys(theirs.usable)), []
    for beats in np.split(ours.usable, range(_BATCH, len(ours.usable), _BATCH)):
        distances, nearest = tree.query(ours.keys(beats), _PROPOSALS, distance_upper_bound=1.5)
        rows, columns = np.nonzero(np.isfinite(distances))
        mine, other = beats[rows], theirs.usable[nearest[rows, columns]]
        if ours is theirs:
            mine, other = (side[ours.lead[mine] != ours.lead[other]] for side in (mine, other))
        agree = _change_alike(ours, mine, theirs, other)
        found.append(np.stack([mine[agree], other[agree]]))
    mine, other = np.concatenate(found, axis=1)
    return mine, other


def _change_alike(ours: _Beats, mine: np.ndarray, theirs: _Beats, other: np.ndarray) -> np.ndarray:
    """Of the next two beats the more similar one is taken, since in bigeminy every other beat differs alike."""
    here, there = (np.stack([side.change(at, 1), side.change(at, 2)]) for side, at in ((ours, mine), (theirs, other)))
    sizes = np.maximum(np.linalg.norm(here, axis=2), np.linalg.norm(there, axis=2))
    chosen = sizes.argmin(0), np.arange(len(mine))
    return np.asarray(np.linalg.norm(here[chosen] - there[chosen], axis=1) < CHANGE_TOLERANCE * sizes[chosen])
