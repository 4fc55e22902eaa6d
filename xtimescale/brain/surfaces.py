"""Cortical surfaces, and distances and smoothing along them."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core.arrays import ArrayLike, Floats, Integers
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.execution.memory import require_memory
from xtimescale._core.frames import LONGEST
from xtimescale._core.options import check_choice, check_number

HEMISPHERES = ("lh", "rh")
STD_PER_FWHM = (8 * np.log(2)) ** -0.5
# A Gaussian is cut off at this many standard deviations, where it has fallen to 0.03%.
REACH = 4.0
# The most distances that one search may return.
_BATCH = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """The triangle mesh of one hemisphere.

    Parameters
    ----------
    vertices
        Positions (vertex, 3) in metres.
    triangles
        Vertex numbers (triangle, 3), counting from 0.
    hemisphere
        "lh" or "rh".

    Attributes
    ----------
    file
        Where `read_surface` found it, or None. That says whose it is, and how it lies in the MRI.

    Examples
    --------
    >>> corners = [[0, 0, 0], [0.03, 0, 0], [0.03, 0.04, 0], [0, 0.04, 0]]
    >>> Surface(corners, [[0, 1, 2], [0, 2, 3]], "lh").distances(1).round(3)
    array([0.03, 0.  , 0.04, 0.05])
    """

    vertices: Floats
    triangles: Integers
    hemisphere: str
    file: Path | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        check_choice("hemisphere", self.hemisphere, HEMISPHERES)
        vertices, triangles = np.array(self.vertices, dtype=float), np.asarray(self.triangles)
        for name, values in (("vertices", vertices), ("triangles", triangles)):
            if values.ndim != 2 or values.shape[1] != 3 or not values.size:
                raise InputError(f"{name} must have the shape (n, 3), not {values.shape}.")
        if not np.isfinite(vertices).all():
            raise InputError("Some vertices are NaN or infinite. Each needs a position.")
        if (span := np.ptp(vertices, axis=0).max()) > 1:
            raise InputError(
                f"The vertices span {span:.3g}, and metres are needed. Divide millimetres by 1000."
            )
        triangles = vertex_numbers("triangles", triangles, len(vertices))
        for name, values in (("vertices", vertices), ("triangles", triangles)):
            # The paths along the mesh are cached.
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __repr__(self) -> str:
        counts = f"{len(self.vertices):,} vertices, {len(self.triangles):,} triangles"
        return f"<Surface {self.hemisphere}: {counts}>"

    @property
    def subject(self) -> str | None:
        """The FreeSurfer subject that it was read from, or None."""
        return self.file.parents[1].name if self.file else None

    def distances(self, origins: ArrayLike, *, limit: float | None = None) -> Floats:
        """Measure the distance along the surface from some vertices to all.

        Paths follow edges, or cut straight across two triangles. They are never too short, and on
        an even mesh about 1% too long, or 8% at worst. On a folded cortex, 2% and 17%.

        Parameters
        ----------
        origins
            A vertex number, or an array of them.
        limit
            The greatest distance of interest, in metres. It shortens the search.

        Returns
        -------
        numpy.ndarray
            Metres, with the shape of `origins` and then an axis of all vertices. Infinite beyond
            `limit`, and where no path leads.
        """
        from scipy.sparse.csgraph import dijkstra

        count = len(self.vertices)
        starts = vertex_numbers("origins", origins, count)
        reach = np.inf if limit is None else check_number("limit", limit)
        require_memory(8 * starts.size * count, "The distances", "Give fewer origins at a time.")
        found: Floats = dijkstra(self.paths, indices=starts.ravel(), limit=reach)
        return found.reshape(*starts.shape, count)

    def smoothing_matrix(self, fwhm: float, *, vertices: ArrayLike | None = None) -> Any:
        """Make the matrix that averages with a Gaussian of the distance along the surface.

        Parameters
        ----------
        fwhm
            The Gaussian's full width at half maximum in metres, which is 2.355 standard
            deviations. It is cut off at four of those.
        vertices
            The vertices that hold values, in the order of those values. By default all. Paths may
            still cross the others.

        Returns
        -------
        scipy.sparse.csr_array
            Square, with rows that sum to 1: `matrix @ values` is the smoothed map.
        """
        from scipy import sparse

        std, count = STD_PER_FWHM * check_length("fwhm", fwhm), len(self.vertices)
        kept = np.arange(count) if vertices is None else np.ravel(vertices)
        kept = vertex_numbers("vertices", kept, count)
        step, rows = max(1, _BATCH // count), [sparse.csr_array((0, len(kept)))]
        for first in range(0, len(kept), step):
            distance = self.distances(kept[first : first + step], limit=REACH * std)
            distance = distance if vertices is None else distance[:, kept]
            row, column = np.nonzero(np.isfinite(distance))
            weight = np.exp(-0.5 * (distance[row, column] / std) ** 2)
            weight /= np.bincount(row, weight)[row]
            rows.append(sparse.csr_array((weight, (row, column)), shape=distance.shape))
        return sparse.vstack(rows, format="csr")

    @cached_property
    def paths(self) -> Any:
        """The lengths of the edges and of the short cuts, as a symmetric sparse matrix."""
        from scipy import sparse

        # Each side of each triangle: its two ends in order, and the corner opposite.
        sides = np.concatenate([np.roll(self.triangles, turn, axis=1) for turn in range(3)])
        sides[:, :2].sort(axis=1)
        sides = sides[np.lexsort((sides[:, 1], sides[:, 0]))]
        start, end, corner = self.vertices[sides.T]
        length = np.linalg.norm(end - start, axis=1)
        direction = (end - start) / np.where(length > 0, length, 1)[:, None]
        along = ((corner - start) * direction).sum(axis=1)
        height = np.linalg.norm(np.cross(corner - start, direction), axis=1)
        # Two triangles with a common side are laid flat. The line between their far corners is a
        # path on the surface if it crosses that side.
        one = np.flatnonzero((sides[1:, :2] == sides[:-1, :2]).all(axis=1))
        shift, rise = along[one + 1] - along[one], height[one] + height[one + 1]
        crossing = along[one] * rise + shift * height[one]
        inside = (crossing > 0) & (crossing < length[one] * rise)
        cuts = np.column_stack([sides[one, 2], sides[one + 1, 2]])[inside]
        pairs = np.concatenate([sides[:, :2], cuts])
        lengths = np.concatenate([length, np.hypot(shift, rise)[inside]])
        pairs, lengths = np.concatenate([pairs, pairs[:, ::-1]]), np.tile(lengths, 2)
        # A sparse matrix would add up the lengths of a pair that occurs twice.
        count, order = len(self.vertices), np.argsort(lengths)
        kept = order[np.unique(pairs[order] @ [count, 1], return_index=True)[1]]
        return sparse.csr_array((lengths[kept], pairs[kept].T.astype(np.int32)), (count, count))


def read_surface(
    subject: str,
    hemisphere: str,
    *,
    subjects_dir: str | os.PathLike[str] | None = None,
    kind: str = "white",
) -> Surface:
    """Read one of a subject's FreeSurfer surfaces.

    Parameters
    ----------
    subject
        The name of the subject's folder, such as "fsaverage".
    hemisphere
        "lh" or "rh".
    subjects_dir
        The folder of subjects. By default `SUBJECTS_DIR`, of the environment or MNE's settings.
    kind
        The end of the file's name: "white", "pial", "inflated", "sphere", ...

    Returns
    -------
    Surface
        In metres, in FreeSurfer's surface coordinates, which MNE calls "mri".

    Examples
    --------
    >>> import tempfile, xtimescale as xt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     info, forward = xt.simulate.head(folder)
    ...     read_surface("simulated", "lh", subjects_dir=folder)
    <Surface lh: 2,562 vertices, 5,120 triangles>
    """
    import mne

    check_choice("hemisphere", hemisphere, HEMISPHERES)
    path = subject_folder(subject, subjects_dir) / "surf" / f"{hemisphere}.{kind}"
    if not path.is_file():
        present = sorted(file.name for file in path.parent.glob(f"{hemisphere}.*"))
        raise MissingFileError(f"There is no surface {path}. That folder has {listing(present)}.")
    try:
        vertices, triangles = mne.read_surface(path, verbose="error")
        surface = Surface(vertices / 1000, triangles, hemisphere)
    except (ValueError, IndexError, OSError) as error:
        raise InputError(
            f"{path} is not a complete FreeSurfer surface ({error}). Copy or make it again."
        ) from error
    object.__setattr__(surface, "file", path.absolute())
    return surface


def subject_folder(subject: str, subjects_dir: str | os.PathLike[str] | None) -> Path:
    """Find a subject's FreeSurfer folder."""
    import mne

    if not isinstance(subject, str) or not subject:
        raise InputError(f"A subject is named by its FreeSurfer folder, not by {subject!r}.")
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is None:
        raise InputError("Give subjects_dir=, the folder of FreeSurfer subjects.")
    folder = Path(root).expanduser() / subject
    if not folder.is_dir():
        present = sorted(path.parent.name for path in folder.parent.glob("*/surf"))
        raise MissingFileError(
            f"There is no folder {folder}. The subjects beside it are {listing(present)}."
        )
    return folder


def check_length(name: str, value: object) -> float:
    """Return a positive length in metres, refusing what can only be millimetres."""
    length = check_number(name, value, above=True)
    if length >= LONGEST:
        raise InputError(f"{name}={length:g} is in metres. For millimetres, give {length / 1e3:g}.")
    return length


def vertex_numbers(name: str, values: ArrayLike, count: int) -> Integers:
    """Check that an option holds numbers of a surface's `count` vertices."""
    numbers = np.asarray(values)
    if numbers.size and numbers.dtype.kind not in "iu":
        raise InputError(f"{name} must be whole vertex numbers, not {numbers.dtype} values.")
    if (outside := numbers[(numbers < 0) | (numbers >= count)]).size:
        raise InputError(
            f"{name} includes {listing(outside, 3)}, and the surface has the vertices 0 to "
            f"{count - 1}. Check that it is the right subject's."
        )
    return numbers.astype(np.int64)
