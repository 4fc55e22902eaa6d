"""Small simulated surfaces, and arrays of sources on them."""

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull

from xtimescale.brain import Surface


def sheet(n=21, spacing=0.002, hemisphere="lh"):
    """A flat square in the plane z = 0. Vertex `i * n + j` is at (i, j) times the spacing."""
    i, j = np.divmod(np.arange(n * n), n)
    corner = np.flatnonzero((i < n - 1) & (j < n - 1))[:, None]
    triangles = np.concatenate([corner + np.array(t) for t in ([0, n, n + 1], [0, n + 1, 1])])
    return Surface(spacing * np.column_stack([i, j, 0 * i]), triangles, hemisphere)


def ball(n=300, radius=0.03, hemisphere="lh"):
    """An evenly meshed sphere around x = -35 mm. The right one is the left one mirrored."""
    z = 1 - (2 * np.arange(n) + 1) / n
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    points = np.column_stack([*(np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)]), z])
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    left = Surface(radius * points - [0.035, 0, 0], triangles, "lh")
    return left if hemisphere == "lh" else mirrored(left)


def mirrored(surface):
    """The other hemisphere of a symmetric brain, with the same vertex numbers."""
    other = "rh" if surface.hemisphere == "lh" else "lh"
    return Surface(surface.vertices * [-1, 1, 1], surface.triangles[:, ::-1], other)


def write_surface(subjects_dir, subject, surface, kind="white"):
    """Put a surface in a FreeSurfer subjects folder."""
    import mne

    path = subjects_dir / subject / "surf" / f"{surface.hemisphere}.{kind}"
    path.parent.mkdir(parents=True, exist_ok=True)
    mne.write_surface(
        path, 1000 * surface.vertices, surface.triangles, overwrite=True, verbose="error"
    )


def source_coords(hemispheres, vertices, positions):
    """Label sources as the package does, from the vertices and positions of each hemisphere."""
    hemisphere = np.repeat(hemispheres, [len(numbers) for numbers in vertices]).astype(object)
    vertex = np.concatenate(vertices).astype(np.int64)
    labels = np.array(list(map("{}.{}".format, hemisphere, vertex)), object)
    return {
        "source": xr.Variable("source", labels),
        "hemisphere": xr.Variable("source", hemisphere),
        "vertex": xr.Variable("source", vertex),
    } | {
        axis: xr.Variable("source", values, {"long_name": f"{axis} position", "units": "m"})
        for axis, values in zip("xyz", np.concatenate(positions).T, strict=True)
    }


def on_sources(values, surfaces, dims=("source",), **coords):
    """Label values that have a source at every vertex of each surface in turn."""
    sources = source_coords(
        [surface.hemisphere for surface in surfaces],
        [np.arange(len(surface.vertices)) for surface in surfaces],
        [surface.vertices for surface in surfaces],
    )
    return xr.DataArray(values, {**sources, **coords}, dims)
