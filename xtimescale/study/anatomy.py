"""How far each intracranial electrode is from primary auditory cortex.

All subjects are measured in one way, since a path along the cortex is longer than a straight one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale import brain
from xtimescale._core import frames
from xtimescale._core.arrays import Floats
from xtimescale._core.electrodes import texts
from xtimescale._core.errors import InputError, MissingFileError, listing
from xtimescale._core.results import Variable, text_labels
from xtimescale._core.status import Status
from xtimescale.brain.anatomy.places import hemispheres_of
from xtimescale.brain.anatomy.registration import is_template
from xtimescale.brain.surfaces import HEMISPHERES, Surface
from xtimescale.study.dataset import Study
from xtimescale.study.outcomes import Outcome
from xtimescale.study.steps import Finding, Level, Record, fingerprint

# In MNI305. They are fitted to the distances from TE1.1 of Norman-Haignere et al. (2022).
_AUDITORY_CORTEX = {"lh": (-0.044, -0.028, 0.006), "rh": (0.046, -0.024, 0.0075)}
_INTRACRANIAL = ("ecog", "seeg", "dbs")
_USED = ("surf/?h.white", "surf/?h.pial", "surf/?h.sphere.reg", "mri/orig.mgz", "mri/T1.mgz")

DISTANCE, HEMISPHERE = "landmark_distance", "landmark_hemisphere"


@dataclass(frozen=True)
class Anatomy:
    """`DISTANCE` and `HEMISPHERE` by measure and subject, and how they were found."""

    places: dict[tuple[str, str], xr.Dataset]
    facts: dict[str, Any]


def subjects_dir(study: Study) -> Path:
    """Return the folder of FreeSurfer subjects, which need not exist."""
    given = study.options.group.subjects_dir or "derivatives/freesurfer"
    return study.dataset.root / Path(given).expanduser()


def validate(study: Study) -> None:
    """Refuse surfaces, a landmark or a coordinate system that were asked for and are not there."""
    options, folder = study.options.group, subjects_dir(study)
    if options.coordinate_system:
        frames.check_system(options.coordinate_system)
    if not is_template(options.template):
        raise InputError(
            f"[group] has template = {options.template!r}. Name an fsaverage, such as 'fsaverage5'."
        )
    needed = [folder / options.template / "surf" / f"{side}.white" for side in HEMISPHERES]
    needed += _labels(study).values()
    asked = options.subjects_dir or options.landmark
    if asked and (missing := [path for path in needed if not path.is_file()]):
        raise MissingFileError(
            f"There is no {missing[0]}. Copy FreeSurfer's {options.template} into that folder of "
            "subjects, or correct subjects_dir, template and landmark in [group]."
        )


def fingerprints(study: Study) -> dict[str, str]:
    """Identify the files from which distances could be measured."""
    folder = subjects_dir(study)
    owners = [_own_folder(folder, subject) for subject in study.dataset.subjects]
    names = [*filter(None, owners), study.options.group.template]
    files = [file for name in names for used in _USED for file in (folder / name).glob(used)]
    files = sorted([*files, *_labels(study).values()])
    return {file.relative_to(folder).as_posix(): fingerprint(file) for file in files}


def measure(study: Study, outcomes: list[Outcome], record: Record) -> Anatomy | None:
    """Measure on the surface if there is a template, and otherwise in a straight line."""
    given = {(one.measure, one.subject): _positions(one.result(), study) for one in outcomes}
    placed = {key: electrodes for key, electrodes in given.items() if electrodes is not None}
    if not placed:
        return None
    folder, template = subjects_dir(study), study.options.group.template
    on_surface = (folder / template / "surf").is_dir()
    if not on_surface and any(_own_folder(folder, subject) for _, subject in placed):
        text = f"The FreeSurfer surfaces are not used, since {folder} lacks {template!r}. Copy it."
        record.found("warning", "Anatomy", text)
    found, causes = {}, {}
    for (name, subject), electrodes in placed.items():
        try:
            found[name, subject] = (
                _projected(study, subject, electrodes) if on_surface else _straight(electrodes)
            )
        except InputError as error:
            causes[subject] = str(error)
    # A study that has nothing to measure with is not at fault.
    level: Level = "warning" if found or on_surface else "note"
    record.add(*(Finding(level, "No distances", text, who) for who, text in causes.items()))
    if not found:
        return None

    facts: dict[str, Any] = {"method": "straight", "landmark": _AUDITORY_CORTEX}
    if on_surface:
        found = _along_cortex(study, found, record)
        landmark = study.options.group.landmark or _AUDITORY_CORTEX
        facts = {"method": "surface", "landmark": landmark, "template": template}
    else:
        text = (
            "Without FreeSurfer surfaces, distances from primary auditory cortex are straight "
            "lines in MNI space. Paths along the cortex are longer, and give shallower slopes."
        )
        record.found("note", "Anatomy", text)
    return Anatomy(found, facts)


def _labels(study: Study) -> dict[str, Path]:
    options = study.options.group
    folder = subjects_dir(study) / options.template / "label"
    sides = HEMISPHERES if options.landmark else ()
    return {side: folder / f"{side}.{options.landmark}.label" for side in sides}


def _own_folder(folder: Path, subject: str) -> str | None:
    return next((n for n in (f"sub-{subject}", subject) if (folder / n / "surf").is_dir()), None)


def _positions(result: xr.Dataset, study: Study) -> xr.Dataset | None:
    """Return the positions alone, with NaN for scalp electrodes, or None if there are none."""
    if (points := frames.positions_of(result)) is None:
        return None
    inside = np.isin(texts(result, "channel_type"), _INTRACRANIAL)
    known = inside & np.isfinite(points).all(axis=1) & points.any(axis=1)
    systems = study.options.group.coordinate_system or frames.stated_systems(result)
    coords = frames.position_coords(np.where(known[:, None], points, np.nan), systems)
    # A pair across the midline, or a word that is no side, leaves the choice to the position.
    sides = [side.strip().lower() for side in texts(result, "hemisphere")]
    sides = [side if side in ("l", "lh", "left", "r", "rh", "right") else "" for side in sides]
    coords |= {"electrode": result["electrode"].variable}
    coords["hemisphere"] = text_labels("electrode", sides)
    return xr.Dataset(coords=coords) if known.any() else None


def _in_template(electrodes: xr.Dataset) -> Floats | None:
    """Return the positions in MNI305, if they all are in an MNI system."""
    points = frames.positions_of(electrodes)
    assert points is not None
    points, names = frames.in_common_frames(points, frames.stated_systems(electrodes))
    return points if set(names[np.isfinite(points[:, 0])]) == {frames.MNI305} else None


def _unplaceable(electrodes: xr.Dataset) -> InputError:
    system = frames.system_label(electrodes)
    where = f"in {system!r}" if frames.frame_of(system) else "in no known coordinate system"
    return InputError(
        f"Its positions are {where}, which does not say where auditory cortex is. Give its "
        "FreeSurfer surfaces or positions in MNI space, or set coordinate_system or along in "
        "[group]."
    )


def _straight(electrodes: xr.Dataset) -> xr.Dataset:
    if (points := _in_template(electrodes)) is None:
        raise _unplaceable(electrodes)
    stated = hemispheres_of(electrodes, "electrode")
    sides = np.where(stated == "", np.where(points[:, 0] < 0, "lh", "rh"), stated)
    distance = np.linalg.norm(points - [_AUDITORY_CORTEX[side] for side in sides], axis=1)
    return _labelled(electrodes, distance, sides, "straight distance from primary auditory cortex")


def _labelled(electrodes: xr.Dataset, distance: Floats, sides: Any, name: str) -> xr.Dataset:
    variables = {
        DISTANCE: Variable(name, "m", ("electrode",)).of(distance),
        HEMISPHERE: text_labels("electrode", np.where(np.isnan(distance), "", sides)),
    }
    variables[HEMISPHERE].attrs["long_name"] = "hemisphere in which the distance is measured"
    return xr.Dataset(variables, {"electrode": electrodes["electrode"].variable})


def _surfaces(folder: Path, name: str, kind: str) -> list[Surface]:
    return [brain.read_surface(name, s, subjects_dir=folder, kind=kind) for s in HEMISPHERES]


def _projected(study: Study, subject: str, electrodes: xr.Dataset) -> xr.Dataset:
    """Give each electrode its vertex of the template."""
    folder, template = subjects_dir(study), study.options.group.template
    name = template if _in_template(electrodes) is not None else _own_folder(folder, subject)
    if name is None:
        raise _unplaceable(electrodes)
    has_pial = all((folder / name / "surf" / f"{s}.pial").is_file() for s in HEMISPHERES)
    doubts = Record()
    with doubts.listening():
        surfaces = _surfaces(folder, name, "pial" if has_pial else "white")
        places = brain.project_electrodes(electrodes, surfaces)
    if doubts.findings:
        cause = doubts.findings[0].text.partition(". ")[0]
        raise InputError(
            f"It has no distances, since they could be centimetres off. {cause}. If the positions "
            "are in another system, such as 'ScanRAS' or 'SurfaceRAS', set coordinate_system in "
            "[group]."
        )
    if name == template:
        return places
    return brain.morph_electrodes(places, name, template=template, subjects_dir=folder)


def _along_cortex(
    study: Study, places: Mapping[tuple[str, str], xr.Dataset], record: Record
) -> dict[tuple[str, str], xr.Dataset]:
    """Measure all subjects at once, since the search takes as long for one."""
    columns = {
        name: ("electrode", np.concatenate([own[name].values for own in places.values()]))
        for name in ("vertex", "hemisphere")
    }
    white = _surfaces(subjects_dir(study), study.options.group.template, "white")
    labels = _labels(study)
    landmark: dict[str, Any] = {"label": labels} if labels else {"position": _AUDITORY_CORTEX}
    everyone = xr.Dataset(columns).set_coords("hemisphere")
    distances = brain.landmark_distance(everyone, white, **landmark)["distance"].values
    edges = np.cumsum([own.sizes["electrode"] for own in places.values()])[:-1]
    name = f"distance from {study.options.group.landmark or 'primary auditory cortex'}"
    found = {}
    for (key, own), distance in zip(places.items(), np.split(distances, edges), strict=True):
        found[key] = _labelled(own, distance, own["hemisphere"].values, f"{name} along the cortex")
        if (far := own["electrode"].values[own["status"].values == Status.FAR_FROM_SURFACE]).size:
            text = f"{listing(far, 5)}: over 10 mm from the cortex, and so without a distance."
            record.add(Finding("note", "Far from the cortex", text, key[1]))
    return found
