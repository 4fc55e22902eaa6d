"""A simulated head with two mirrored spherical hemispheres, and MNE's operators for it."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from tests.brain.meshes import ball, mirrored, write_surface
from xtimescale.brain import Surface


def write_subject(root, name, n=900, radius=0.03):
    """A symmetric brain, in which the right vertex k is the mirror image of the left vertex k."""
    left = ball(n, radius)
    sphere = Surface((left.vertices + np.array([0.035, 0, 0])) / radius / 10, left.triangles, "lh")
    for white, round_ in ((left, sphere), (mirrored(left), mirrored(sphere))):
        write_surface(root, name, white)
        write_surface(root, name, round_, "sphere")
        write_surface(root, name, round_, "sphere.reg")
        crossed = Surface(sphere.vertices, sphere.triangles, white.hemisphere)
        write_surface(root, name, crossed, "sphere.left_right")


def source_space(root, name, spacing="ico2"):
    return mne.setup_source_space(name, spacing, subjects_dir=root, add_dist=False, verbose="error")


@cache
def eeg_head():
    """Info, forward model and noise: 32 electrodes, "E3" bad, two projectors, 84 sources."""
    with TemporaryDirectory() as folder, mne.use_log_level("error"):
        write_subject(Path(folder), "simulated")
        space = source_space(Path(folder), "simulated", "ico1")
        rng, names = np.random.default_rng(0), [f"E{number}" for number in range(32)]
        places = 3 * (ball(32).vertices + np.array([0.035, 0, 0]))
        raw = mne.io.RawArray(
            rng.normal(size=(32, 32)) @ rng.normal(size=(32, 500)) * 1e-6,
            mne.create_info(names, 100, "eeg"),
        )
        positions = dict(zip(names, places, strict=True))
        raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        shift = mne.Transform("mri", "head", mne.transforms.translation(0, 0.004, 0.006))
        model = mne.make_sphere_model((0, 0, 0), 0.09, relative_radii=(0.9, 1), sigmas=(0.3, 0.3))
        forward = mne.make_forward_solution(raw.info, shift, space, model, meg=False)
        raw.info["bads"] = ["E3"]
        raw.set_eeg_reference(projection=True)
        raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, duration=None))
        return raw.info, forward, mne.compute_raw_covariance(raw)
