"""Deep structures, such as the hippocampus, as a segmented MRI has them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core import frames
from xtimescale._core.arrays import Array, Floats
from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.options import check_choice
from xtimescale.brain.anatomy.registration import is_template

Structures = str | Sequence[str] | Mapping[str, int | Sequence[int]]

# Their numbers in FreeSurfer's segmentations, left and right.
_FREESURFER = {
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "thalamus": (9, 10, 48, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "accumbens": (26, 58),
    # With the white matter, and the parcels that replace the cortex in aparc+aseg and its like.
    "cerebrum": (2, 3, 41, 42, *range(1000, 3000), *range(11100, 12200)),
}
# The most steps along a side of the grid on which a structure is drawn.
_FINEST = 200
_NIFTI_MNI152 = 4


@dataclass(frozen=True)
class Structure:
    """The share (x, y, z) of each cell of a grid that a structure fills, and the grid in metres."""

    filled: Floats
    grid: list[Floats]


def read_structures(
    segmentation: Any, structures: Structures, system: str, *, fold: bool
) -> dict[str, Structure]:
    """Find structures in a volume of labels, in the coordinates of electrodes in `system`.

    With `fold`, what lies to the right of x = 0 is mirrored onto the left.
    """
    numbers = _numbers(structures)
    labels, affine = _volume(segmentation, system)
    found = {}
    for name, own in numbers.items():
        if not (mask := np.isin(labels, own)).any():
            raise InputError(
                f"No voxel of the segmentation has the numbers of {name!r}, {listing(own, 4)}. If "
                "it is not FreeSurfer's, give its own numbers, as in structures={'hippocampus': "
                "[9, 19]}."
            )
        found[name] = _on_grid(mask, affine, fold)
    return found


def _numbers(structures: Structures) -> dict[str, list[int]]:
    if not isinstance(structures, Mapping):
        names: Any = structures if isinstance(structures, list | tuple) else [structures]
        for name in names:
            check_choice("structures", name, _FREESURFER)
        return {name: list(_FREESURFER[name]) for name in names}
    if any(np.asarray(own).dtype.kind not in "iu" for own in structures.values()):
        raise InputError(f"structures={structures!r} must give whole numbers for each name.")
    return {str(name): np.ravel(own).tolist() for name, own in structures.items()}


def _volume(segmentation: Any, system: str) -> tuple[Array, Floats]:
    """Return the labels, and the affine from their voxels to metres in `system`."""
    import nibabel

    image = segmentation
    if isinstance(segmentation, str | os.PathLike):
        if not (file := Path(segmentation).expanduser()).is_file():
            raise MissingFileError(f"There is no {file}. Name a file such as mri/aseg.mgz.")
        try:
            image = nibabel.load(file)
        except Exception as error:
            raise InputError(f"{file} cannot be read as an MRI ({error}).") from error
    if not isinstance(image, nibabel.spatialimages.SpatialImage):
        raise InputError(
            f"segmentation is a {type(image).__name__}. Give the path of a file such as "
            "mri/aseg.mgz, or an image of nibabel."
        )
    labels = np.asarray(image.dataobj)
    labels = labels[..., 0] if labels.shape[3:] == (1,) else labels
    if labels.ndim != 3 or (labels.dtype.kind == "f" and (labels % 1 > 0).any()):
        raise InputError(
            "The segmentation must be one volume with a whole number in each voxel, and not an "
            "MRI or a map of probabilities. Use a file such as mri/aseg.mgz."
        )
    header: Any = image.header
    frame, own = frames.frame_of(system), _frame(image)
    affine = np.array(image.affine, dtype=float)
    if frame == frames.SURFACE and hasattr(header, "get_vox2ras_tkr"):
        affine, own = header.get_vox2ras_tkr().astype(float), own if own == frames.MNI305 else frame
    affine[:3] /= 1000
    if {frame, own} == {frames.MNI305, frames.MNI152}:
        to_152 = frames.MNI305_TO_MNI152
        return labels, (to_152 if frame == frames.MNI152 else np.linalg.inv(to_152)) @ affine
    suits = frame in ("", own) or (own, frame) == (frames.SCANNER, "ACPC")
    if not suits and (own or frame in (frames.HEAD, frames.DEVICE, frames.SURFACE)):
        warn(
            f"The positions are in {system!r}, and the segmentation is in {own or 'its MRI'!r}. "
            "Both are drawn as they stand, and may be centimetres apart. Use the segmentation of "
            "the brain that the positions belong to."
        )
    return labels, affine


def _frame(image: Any) -> str:
    """Tell whose coordinates an image's affine gives, or "" if nothing says so."""
    file = Path(image.get_filename() or "").absolute()
    subject = file.parent.parent.name if file.parent.name == "mri" else ""
    if is_template(subject):
        return frames.MNI305
    stated = "sform_code" in image.header and image.header["sform_code"] == _NIFTI_MNI152
    if stated or "mni152" in f"{subject} {file.name}".lower():
        return frames.MNI152
    return frames.SCANNER if subject else ""


def _on_grid(mask: Array, affine: Floats, fold: bool) -> Structure:
    """Resample a mask along x, y and z, to which the axes of an MRI may lie at any angle."""
    from scipy import ndimage

    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    voxels = np.pad(mask[box], 1).astype(np.float32)
    affine = affine.copy()
    affine[:3, 3] += affine[:3, :3] @ [side.start - 1 for side in box]
    mirrors = [affine, np.diag([-1.0, 1, 1, 1]) @ affine] if fold else [affine]
    corners = np.array(list(product(*((0, n - 1) for n in voxels.shape))), dtype=float)
    corners = np.vstack([frames.transformed(corners, matrix) for matrix in mirrors])
    low, high = corners.min(axis=0), corners.max(axis=0)
    high[0] = 0 if fold else high[0]
    step = max(np.linalg.norm(affine[:3, :3], axis=0).min(), (high - low).max() / _FINEST)
    shape = np.ceil((high - low) / step).astype(int) + 1
    to_world = np.vstack([np.column_stack([step * np.eye(3), low]), [0, 0, 0, 1]])
    filled = [
        ndimage.affine_transform(
            voxels, np.linalg.inv(matrix) @ to_world, output_shape=tuple(shape), order=1
        )
        for matrix in mirrors
    ]
    grid = [start + step * np.arange(n) for start, n in zip(low, shape, strict=True)]
    return Structure(np.max(filled, axis=0), grid)
