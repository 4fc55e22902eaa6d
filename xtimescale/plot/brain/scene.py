"""What the figures of the brain share: their surfaces, views, panels and colour scales.

A depth buffer finds which triangle each pixel shows, once for a view. Any number of maps then cost
a look-up each, and a saved figure holds images instead of hundreds of thousands of polygons.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtimescale._core.arrays import Floats, Integers
from xtimescale._core.errors import InputError, warn
from xtimescale._core.execution.coordinates import values_along
from xtimescale._core.options import check_choice, check_flag, check_interval
from xtimescale.brain.anatomy.places import (
    Surfaces,
    by_hemisphere,
    hemispheres_of,
    positions_of,
    vertices_of,
)
from xtimescale.brain.surfaces import HEMISPHERES, Surface, read_surface
from xtimescale.plot.canvas import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

SIDE_NAMES = {"lh": "Left", "rh": "Right"}
VIEWS = ("lateral", "medial")
# Side by side, as lags or components.
MOST_MAPS = 8

# Along the longer side of a picture of full size.
_PIXELS = 560
_GYRUS, _SULCUS = 0.88, 0.68
# In metres: the most that a source colours around it, and that it may lie from its vertex.
_WIDEST, _MISFIT = 0.015, 0.002

_MARGIN = 4
# In the picture's frame: right, up and towards the viewer.
_LIGHT = np.array([0.0, 0.3, 1.0]) / np.hypot(0.3, 1.0)


class Scene:
    """The hemispheres of a figure, each seen from some sides."""

    def __init__(
        self,
        data: Any,
        surface: str | Surfaces,
        subject: str | None,
        subjects_dir: str | os.PathLike[str] | None,
        views: str | Sequence[str],
        size: float = 1.0,
    ) -> None:
        self.views = [views] if isinstance(views, str) else list(dict.fromkeys(views))
        for view in self.views or [""]:
            check_choice("views", view, VIEWS)
        self.white: dict[str, Surface] = {}
        if isinstance(surface, str):
            name, sides = _subject(data) if subject is None else subject, _sides(data)
            self.shown, self.white = (
                {s: read_surface(name, s, subjects_dir=subjects_dir, kind=kind) for s in sides}
                for kind in (surface, "white")
            )
            if any(len(self.shown[s].vertices) != len(self.white[s].vertices) for s in sides):
                raise InputError(f"The {surface} and white surfaces of {name!r} do not match.")
        else:
            self.shown = by_hemisphere(surface)
        self.pictures: dict[tuple[str, str], _Picture] = {}
        self._greys = {}
        for side, mesh in self.shown.items():
            folds = _folds(self.white[side]) if surface == "inflated" else None
            for view in self.views:
                from_left = (side == "lh") == (view == "lateral")
                seen = picture(
                    mesh.vertices, mesh.triangles, from_left=from_left, pixels=round(size * _PIXELS)
                )
                sunk = np.zeros(len(seen.light)) if folds is None else seen.blend(folds)
                self.pictures[side, view] = seen
                self._greys[side, view] = _GYRUS + (_SULCUS - _GYRUS) * sunk

    def draw(self, ax: "Axes", side: str, view: str, colours: Floats | None = None) -> None:
        """Draw the cortex, and over it a colour (covered pixel, RGBA)."""
        seen, paint = self.pictures[side, view], self._greys[side, view][:, None].repeat(3, axis=1)
        if colours is not None:
            paint += colours[:, 3:] * (colours[:, :3] - paint)
        ax.imshow(seen.image(paint), origin="lower", extent=seen.extent, aspect="equal")
        ax.set(xticks=[], yticks=[], frame_on=False, label=f"{SIDE_NAMES[side]} {view}")

    def draw_maps(
        self,
        grid: list[list["Axes"]],
        maps: Floats,
        owners: dict[str, Integers],
        scale: "ScalarMappable",
    ) -> None:
        """Draw each map (map, source) in a column, with a row for each picture."""
        for row, ((side, view), seen) in zip(grid, self.pictures.items(), strict=True):
            for ax, shown in zip(row, maps, strict=True):
                pixels = seen.blend(np.append(shown, np.nan)[owners[side]])
                colours = scale.to_rgba(pixels)
                colours[np.isnan(pixels)] = 0
                self.draw(ax, side, view, colours)

    def owners(self, data: xr.DataArray) -> dict[str, Integers]:
        """For each vertex, find the position along `source` that colours it, or -1."""
        positions, owners = positions_of(data, "source"), {}
        for side, (rows, vertices) in vertices_of(data, "source", self.shown).items():
            if np.unique(vertices).size < vertices.size:
                raise InputError(f"Some {side} vertices have two sources. Select one subject.")
            mesh = self.white.get(side, self.shown[side])
            if self.white and positions is not None and rows.size:
                misfit = np.median(
                    np.linalg.norm(mesh.vertices[vertices] - positions[rows], axis=1)
                )
                if misfit > _MISFIT:
                    warn(
                        f"The {side} sources lie about {1e3 * misfit:.0f} mm from their vertices "
                        "on the white surface. Check that it is the right subject's."
                    )
            owners[side] = np.append(rows, -1)[_nearest(mesh, vertices)]
        return owners


def view_panels(scene: Scene, *, below: bool = False) -> tuple["Figure", list["Axes"]]:
    """Make a titled panel for each picture, left hemisphere on the left, and perhaps one below."""
    columns = 2 if len(scene.pictures) > 1 else 1
    rows = len(scene.pictures) // columns
    figure = new_figure(3.3 * columns + 1.2, 2.3 * (rows + below) + 0.4)
    grid = figure.add_gridspec(rows + below, columns)
    panels = [figure.add_subplot(grid[at % rows, at // rows]) for at in range(rows * columns)]
    for ax, (side, view) in zip(panels, scene.pictures, strict=True):
        ax.set_title(f"{SIDE_NAMES[side]} {view}", fontsize="medium")
    return figure, panels + ([figure.add_subplot(grid[-1, :])] if below else [])


def map_columns(
    scene: Scene, titles: list[str], n_below: int
) -> tuple["Figure", list[list["Axes"]], list["Axes"]]:
    """Make a titled column for each map, a row for each picture, and panels below them."""
    rows, columns = len(scene.pictures), len(titles)
    figure = new_figure(max(2.2 * columns + 1.5, 6), 1.5 * rows + 2.8)
    cells = figure.add_gridspec(rows + 1, columns, height_ratios=[1] * rows + [1.2])
    grid = [[figure.add_subplot(cells[row, at]) for at in range(columns)] for row in range(rows)]
    for ax, title in zip(grid[0], titles, strict=True):
        ax.set_title(title, fontsize="medium")
    for row, (side, view) in zip(grid, scene.pictures, strict=True):
        row[0].set_ylabel(f"{SIDE_NAMES[side]} {view}")
    below = cells[-1, :].subgridspec(1, n_below).subplots(sharey=True, squeeze=False)
    return figure, grid, list(below.flat)


def colour_scale(
    values: Floats, limits: tuple[float, float] | None, cmap: Any, log: bool, factor: float
) -> tuple["ScalarMappable", str]:
    """Choose colours for the values, and say at which ends of the colour bar they overflow.

    The values have been multiplied by `factor`, and the limits have not.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize

    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (1.0, 1.0)
    if limits is not None:
        ends = check_interval("limits", limits, unit="the units of the values")
        start, stop = factor * ends[0], factor * ends[1]
        if start == stop:
            raise InputError(f"limits={limits!r} has no width. Give (least, greatest).")
    elif low < 0 < high:
        start, stop = -max(-low, high), max(-low, high)
    elif low == high:
        start, stop = (low / 2, 2 * low) if log else (min(low, 0), max(high, 0) if low else 1)
    else:
        start, stop = low, high
    if check_flag("log", log) and min(low, start) <= 0:
        raise InputError(f"log=True needs positive values and limits, not {min(low, start):g}.")
    norm = (LogNorm if log else Normalize)(start, stop)
    cmap = ("RdBu_r" if start == -stop else "viridis") if cmap is None else cmap
    overflow = int((known < start).any()) + 2 * int((known > stop).any())
    return ScalarMappable(norm, cmap), ("neither", "min", "max", "both")[overflow]


def _subject(data: Any) -> str:
    if isinstance(data, xr.DataArray) and "source" in data.dims and "subject" in data.coords:
        names = values_along(data, "subject", "source")
        if names is not None and len(set(names)) == 1:
            return str(names[0])
    raise InputError(
        "Say whose cortex to draw: subject= names a FreeSurfer subject such as 'fsaverage', or "
        "surface= takes a list of Surfaces."
    )


def _sides(data: Any) -> list[str]:
    if isinstance(data, xr.DataArray):
        stated = set(hemispheres_of(data, "source" if "source" in data.dims else "electrode"))
    else:
        stated = set(data) if isinstance(data, dict) else set()
    return [side for side in HEMISPHERES if side in stated] or list(HEMISPHERES)


def _folds(white: Surface) -> Floats:
    """Return about 1 in sulci and 0 on gyri: smoothing lifts a sulcus along its normal."""
    edges, smooth = _edges(white), white.vertices
    degree = np.maximum(edges.sum(axis=1), 1)[:, None]
    # A walk spreads with the root of its steps, so finer meshes need more for the same width.
    for _ in range(2 + len(smooth) // 5000):
        smooth = edges @ smooth / degree
    lift = ((smooth - white.vertices) * _vertex_normals(white.vertices, white.triangles)).sum(
        axis=1
    )
    folds: Floats = 0.5 + 0.5 * np.tanh(3 * lift / (lift.std() or 1))
    return folds


def _nearest(surface: Surface, vertices: Integers) -> Integers:
    """For each vertex, find the nearest of `vertices`, or -1 outside the area that they sample."""
    from scipy.sparse.csgraph import dijkstra

    index = np.full(len(surface.vertices), -1)
    index[vertices] = np.arange(len(vertices))
    if len(vertices) in (0, len(index)):
        return index
    search = {"indices": vertices, "min_only": True, "return_predecessors": True}
    distance, _, owner = dijkstra(surface.paths, **search)
    # Source spaces are even in numbers of edges, and not in millimetres.
    edges = _edges(surface)
    steps, _, cell = dijkstra(edges, **search)
    one, other = edges.nonzero()
    one, other = (ends[cell[one] != cell[other]] for ends in (one, other))
    spacing = np.full(len(vertices), np.inf)
    np.minimum.at(spacing, index[cell[one]], steps[one] + 1 + steps[other])
    reached = (steps < np.quantile(spacing, 0.9, method="lower")) & (distance <= _WIDEST)
    return np.where(reached, index[np.maximum(owner, 0)], -1)


def _edges(surface: Surface) -> Any:
    """Return the matrix that has a 1 for each pair of neighbouring vertices."""
    from scipy import sparse

    ends = surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(ends[0].size), ends), (len(surface.vertices),) * 2)
    return (links + links.T).sign()


@dataclass(frozen=True)
class _Picture:
    """What each pixel shows. Horizontal and vertical positions are in metres.

    Attributes
    ----------
    points
        (vertex, 3): each vertex's position to the right, upwards and towards the viewer.
    extent
        The left, right, bottom and top of the picture.
    depth
        (row, column) from the bottom left: the nearness of the surface, or minus infinity.
    corners, weights
        (covered pixel, 3): the vertices of the triangle that is seen, and their shares.
    light
        (covered pixel): the brightness, at most 1.
    """

    points: Floats
    extent: tuple[float, float, float, float]
    depth: Floats
    corners: Integers
    weights: Floats
    light: Floats

    def blend(self, values: Floats) -> Floats:
        """Interpolate the vertices' values. A pixel is NaN if most of its weight is."""
        around = values[self.corners]
        weights = np.where(np.isnan(around), 0, self.weights)
        total = np.einsum("pc->p", weights)
        total[total < 0.5] = np.nan
        blended: Floats = np.einsum("pc,pc->p", np.nan_to_num(around), weights) / total
        return blended

    def nearest(self, values: Floats) -> Floats:
        """Give each covered pixel the value of its nearest vertex."""
        vertices = self.corners[np.arange(len(self.corners)), self.weights.argmax(axis=1)]
        picked: Floats = values[vertices]
        return picked

    def image(self, colours: Floats) -> Floats:
        """Light the (covered pixel, 3) colours, and return (row, column, RGBA)."""
        # The clear pixels are grey, so that resampling gives the outline no dark fringe.
        image = np.full((*self.depth.shape, 4), [0.5, 0.5, 0.5, 0], np.float32)
        lit = np.column_stack([colours * self.light[:, None], np.ones(len(colours))])
        image[np.isfinite(self.depth)] = lit.clip(0, 1)
        return image

    def cover(self, vertices: Integers) -> Floats:
        """Return how many metres each vertex lies behind the surface that is seen."""
        across, up, near = self.points[vertices].T
        pixel = (self.extent[1] - self.extent[0]) / self.depth.shape[1]
        row, column = (up - self.extent[2]) / pixel, (across - self.extent[0]) / pixel
        behind: Floats = self.depth[row.astype(int), column.astype(int)] - near
        return behind


def picture(vertices: Floats, triangles: Integers, *, from_left: bool, pixels: int) -> _Picture:
    """Look along x at a mesh whose axes point right, to the front and up, `pixels` across."""
    # From the head's left the nose points to the viewer's left. This is a turn, not a mirror.
    sign = -1 if from_left else 1
    points = vertices[:, [1, 2, 0]] * [sign, 1, sign]
    pixel = max(np.ptp(points[:, :2], axis=0).max(), 1e-9) / pixels
    origin = points[:, :2].min(axis=0) - _MARGIN * pixel
    # Pixels have their centres at whole numbers.
    plane = (points[:, :2] - origin) / pixel - 0.5
    n_columns, n_rows = np.ceil(plane.max(axis=0)).astype(int) + _MARGIN

    owner, column, row, weights = _covered(plane[triangles])
    corners, index = triangles[owner], row * n_columns + column
    nearness = np.einsum("pc,pc->p", points[corners, 2], weights)
    depth, seen = np.full(n_rows * n_columns, -np.inf), np.full(n_rows * n_columns, -1)
    np.maximum.at(depth, index, nearness)
    front = np.flatnonzero(nearness == depth[index])
    seen[index[front]] = front
    corners, weights = corners[seen[seen >= 0]], weights[seen[seen >= 0]]

    facing = np.abs(_vertex_normals(points, triangles) @ _LIGHT)
    light = 0.55 + 0.45 * np.einsum("pc,pc->p", facing[corners], weights)
    left, bottom = origin.tolist()
    extent = (left, left + n_columns * pixel, bottom, bottom + n_rows * pixel)
    return _Picture(points, extent, depth.reshape(n_rows, n_columns), corners, weights, light)


def _covered(corners: Floats) -> tuple[Integers, Integers, Integers, Floats]:
    """List the triangle, column, row and barycentric weights of each pixel in each triangle."""
    one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    area = one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]
    low = np.ceil(corners.min(axis=1)).astype(int)
    size = np.floor(corners.max(axis=1)).astype(int) - low + 1
    counts = np.where(np.abs(area) > 1e-9, size.prod(axis=1), 0)
    owner = np.repeat(np.arange(len(corners)), counts)
    within = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    row, column = np.divmod(within, size[owner, 0])
    start = low - corners[:, 0]
    across, up = column + start[owner, 0], row + start[owner, 1]
    second = (across * two[owner, 1] - up * two[owner, 0]) / area[owner]
    third = (up * one[owner, 0] - across * one[owner, 1]) / area[owner]
    inside = (np.minimum(second, third) >= -1e-9) & (second + third <= 1 + 1e-9)
    owner, second, third = owner[inside], second[inside], third[inside]
    weights = np.column_stack([1 - second - third, second, third])
    return owner, column[inside] + low[owner, 0], row[inside] + low[owner, 1], weights


def _vertex_normals(points: Floats, triangles: Integers) -> Floats:
    """Return unit normals (vertex, 3). They point out of a closed mesh, however it is wound."""
    first, second, third = (points - points.mean(axis=0))[triangles.T]
    faces = np.cross(second - first, third - first)
    faces *= -1 if (faces * first).sum() < 0 else 1
    sums = [np.bincount(triangles.ravel(), np.repeat(part, 3), len(points)) for part in faces.T]
    normals = np.column_stack(sums)
    unit: Floats = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    return unit
