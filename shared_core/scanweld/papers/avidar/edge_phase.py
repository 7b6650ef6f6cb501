"""Edge-map alignment by phase correlation: section II-E 1 of Avidar et al., after Reddy and Chatterji."""

import numpy as np
from scipy import fft, ndimage

from scanweld.align.icp.loop import ORIGIN, IcpFit, PairProblem
from scanweld.arrays import Floats
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.papers.avidar.edge_maps import EdgeMap, fit_by_edges
from scanweld.progress import SILENT, Tracker

_ANGLES = 720  # in half a turn, after which a magnitude spectrum repeats
_MOST_TURN = np.radians(15)  # well short of the quarter turn after which a street grid repeats
_TURNS_TRIED = 3  # the highest peak may be the pixel grid's own
_BLUR = 1.0  # pixels; the finest frequencies of a drawn line are only its stair steps
_LARGEST_WINDOW = 2048  # pixels a side, which bounds the memory
_LOWEST_FREQUENCY = 0.04  # cycles per pixel; lower ones show the window, not the edges
_HIGHEST_FREQUENCY = 0.4  # higher ones show the stair steps


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    return fit_by_edges(problem, align_maps, tracker)


def align_maps(source: EdgeMap, target: EdgeMap, problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    """The turn from the magnitude spectra, which no shift changes; then the shift."""
    edges, pixel, reach = source.edge_cloud(), source.pixel, 2 * problem.settings.search_distance
    side = fft.next_fast_len(min(int(2 * (np.abs(edges).max() + reach) / pixel) + 4, _LARGEST_WINDOW))
    fixed = _draw(target.edge_cloud(), side, pixel)
    trials = []
    for angle in tracker.over(find_turns(_draw(edges, side, pixel), fixed) if problem.free[5] else [0.0]):
        turn = motion_to_matrix(np.array([0, 0, 0, 0, 0, angle]), ORIGIN)
        height, shift = find_shift(_draw(transform(turn, edges), side, pixel), fixed, reach / pixel)
        trials.append((height, translation(np.r_[shift * pixel, 0]) @ turn))
    return IcpFit(max(trials, key=lambda trial: trial[0])[1], 1, "found the correlation peak")


def find_turns(source: Floats, target: Floats) -> list[float]:
    """The highest peaks of the phase correlation between the spectra in polar coordinates, in radians."""
    side = len(source)
    angle, radius = (
        np.arange(_ANGLES) * np.pi / _ANGLES,
        np.arange(_LOWEST_FREQUENCY * side, _HIGHEST_FREQUENCY * side)[:, None],
    )
    places = [side + 2 * radius * np.cos(angle), side + 2 * radius * np.sin(angle)]
    ours, theirs = (
        fft.rfft(ndimage.map_coordinates(fft.fftshift(np.abs(fft.fft2(image, (2 * side, 2 * side)))), places, order=1))
        for image in (source, target)
    )
    cross = (theirs * ours.conj()).sum(axis=0)
    correlation = ndimage.gaussian_filter1d(fft.irfft(_phase(cross), _ANGLES), 2 * _BLUR, mode="wrap")
    most = int(_MOST_TURN * _ANGLES / np.pi)
    steps = np.arange(-most, most + 1)
    peaks = steps[(correlation[steps] >= correlation[steps - 1]) & (correlation[steps] >= correlation[steps + 1])]
    best = peaks[np.argsort(-correlation[peaks])[:_TURNS_TRIED]]
    return [(peak + _summit(*correlation[[peak - 1, peak, peak + 1]])) * np.pi / _ANGLES for peak in best] or [0.0]


def find_shift(source: Floats, target: Floats, reach: float) -> tuple[float, Floats]:
    """The height of the phase correlation's peak within `reach`, and its place in pixels."""
    correlation = fft.irfft2(_phase(fft.rfft2(target) * fft.rfft2(source).conj()), source.shape)
    steps = np.arange(-(most := min(int(reach) + 1, len(source) // 2 - 1)), most + 1)
    correlation = ndimage.gaussian_filter(correlation, _BLUR, mode="wrap")
    row, column = steps[list(np.unravel_index(np.argmax(correlation[np.ix_(steps, steps)]), (len(steps),) * 2))]
    around = np.array([-1, 0, 1])
    finer = _summit(*correlation[row + around, column]), _summit(*correlation[row, column + around])
    return float(correlation[row, column]), np.array([row, column]) + finer


def _draw(edges: Floats, side: int, pixel: float) -> Floats:
    """A square window about the origin. Each point is shared among four pixels, so a turned map does not snap."""
    place = edges[:, :2] / pixel + side / 2
    place = place[((place >= 0) & (place < side - 1)).all(axis=1)]
    image = np.zeros((side, side), np.float32)
    for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
        cell = place.astype(int) + corner
        np.add.at(image, (cell[:, 0], cell[:, 1]), (1 - np.abs(place - cell)).prod(axis=1))
    return image


def _phase(cross_power: np.ndarray) -> np.ndarray:
    return cross_power / (np.abs(cross_power) + 1e-12)


def _summit(before: float, peak: float, after: float) -> float:
    """Where the parabola through three samples has its top, from the middle one."""
    return float(np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-12), -0.5, 0.5))
