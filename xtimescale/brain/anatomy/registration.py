"""Carrying positions into the coordinates of a FreeSurfer subject's surfaces."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from xtimescale._core import frames
from xtimescale._core.arrays import Floats
from xtimescale._core.errors import InputError, warn
from xtimescale.brain.surfaces import Surface

# Surface coordinates take the axes of any volume to point left, down and to the nose.
_VOLUME_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
# Transforms that move no point of a head by more than this many metres count as none.
_NEGLIGIBLE = 1e-4
_OVERRULE = "Give transform=, or transform=np.eye(4) if the two are the same."


def is_template(subject: str | None) -> bool:
    """Tell whether a FreeSurfer subject is fsaverage, at any resolution."""
    return frames.frame_of(subject or "") == frames.MNI305


def on_surface(points: Floats, system: str, surface: Surface) -> Floats:
    """Convert (n, 3) metres to a surface's coordinates, or warn and leave them as they are."""
    points, system = frames.in_ras(points, system)
    frame, subject = frames.frame_of(system), surface.subject
    if frame in ("", frames.SURFACE):
        return points
    if frame == frames.HEAD:
        warn(
            "The positions are in MNE's head frame, which is usually centimetres from the "
            f"surfaces'. {_OVERRULE}"
        )
        return points
    if surface.file is None:
        # Whoever builds a surface for a template or an aligned image builds it in that system.
        if frame in (frames.SCANNER, frames.DEVICE):
            _warn_unlinked(system, "a Surface that was not read from a file", "Use read_surface.")
        return points
    if frame in (frames.MNI305, frames.MNI152):
        return _from_mni(points, system, surface.file)
    if is_template(subject):
        own = "Project on the subject's own surfaces, and then use morph_electrodes."
        _warn_unlinked(system, f"the template {subject!r}", own)
    elif frame == frames.SCANNER:
        return _from_scanner(points, system, surface.file)
    elif frame != "ACPC":
        _warn_unlinked(system, repr(subject), "")
    elif (matrix := _scanner_to_surface(surface.file)) is not None and (
        shift := np.linalg.norm(frames.transformed(points, matrix) - points, axis=1).max()
    ) > _NEGLIGIBLE:
        warn(
            f"The positions are in ACPC coordinates, and those of the MRI of {subject!r} are "
            f"{1e3 * shift:.1f} mm from its surfaces'. The positions are taken as they stand. If "
            "FreeSurfer was run on the ACPC-aligned image, give coordinate_system='ScanRAS'; if "
            "they are surface coordinates, coordinate_system='SurfaceRAS'; or else transform=."
        )
    return points


def _warn_unlinked(system: str, target: str, fix: str) -> None:
    warn(
        f"The positions are in the coordinate system {system!r}, and no transform is known from "
        f"that to the frame of {target}. They are taken as they stand, and may be centimetres "
        f"off. {fix} {_OVERRULE}".replace("  ", " ")
    )


def _from_scanner(points: Floats, system: str, file: Path) -> Floats:
    if (matrix := _scanner_to_surface(file)) is not None:
        return frames.transformed(points, matrix)
    fix = f"{file.name} does not describe its MRI, and there is no mri/orig.mgz or mri/T1.mgz."
    _warn_unlinked(system, repr(file.parents[1].name), fix)
    return points


def _from_mni(points: Floats, system: str, file: Path) -> Floats:
    import mne

    folder, is_152 = file.parents[1], frames.frame_of(system) == frames.MNI152
    # The scanner coordinates of a reconstructed template are the template's.
    if is_152 and "mni152" in folder.name.lower():
        return _from_scanner(points, system, file)
    in_305 = frames.in_common_frames(points, np.full(len(points), system))[0]
    if is_template(folder.name):
        return in_305
    registration = folder / "mri" / "transforms" / "talairach.xfm"
    if not registration.is_file() or (to_surface := _scanner_to_surface(file)) is None:
        fix = "Project them on 'fsaverage', or supply the subject's mri folder."
        _warn_unlinked(system, repr(folder.name), fix)
        return points
    try:
        to_mni = mne.transforms.read_ras_mni_t(folder.name, folder.parent)["trans"].copy()
    except ValueError as error:
        raise InputError(f"{registration} cannot be read ({error}). Copy it again.") from error
    to_mni[:3, 3] /= 1000
    if is_152:
        warn(
            f"The positions in {system!r} are carried to {folder.name!r} by FreeSurfer's linear "
            "registration, which does not undo a nonlinear one and may leave them a centimetre "
            "off. Prefer the subject's own positions, or project these on 'fsaverage'."
        )
    return frames.transformed(in_305, to_surface @ np.linalg.inv(to_mni))


def _scanner_to_surface(file: Path) -> Floats | None:
    """Return the affine in metres, from a surface's header or else from the subject's MRI."""
    import nibabel

    with warnings.catch_warnings():
        # nibabel remarks on a surface without a header.
        warnings.simplefilter("ignore")
        read_geometry: Callable[..., Any] = nibabel.freesurfer.io.read_geometry
        header = read_geometry(file, read_metadata=True)[2]
    volumes = [file.parents[1] / "mri" / name for name in ("orig.mgz", "T1.mgz")]
    if header.get("valid", "").startswith("1"):
        turn = _VOLUME_AXES @ np.linalg.inv(np.column_stack([header[f"{a}ras"] for a in "xyz"]))
        matrix = np.vstack([np.column_stack([turn, -turn @ header["cras"]]), [0, 0, 0, 1]])
    elif volume := next(filter(Path.is_file, volumes), None):
        try:
            image: Any = nibabel.load(volume)
        except Exception as error:
            raise InputError(f"{volume} cannot be read ({error}). Copy it again.") from error
        matrix = image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine)
    else:
        return None
    matrix[:3, 3] /= 1000
    return matrix
