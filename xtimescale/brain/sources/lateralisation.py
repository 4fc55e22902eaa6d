"""Where and when one hemisphere responds more than the other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtimescale._core.alignment import ordered_like
from xtimescale._core.dims import require_signal
from xtimescale._core.errors import InputError, MissingFileError, listing, warn
from xtimescale._core.options import check_flag, check_number
from xtimescale._core.results import made_by, provenance, recorded_parameters, require_variables
from xtimescale._core.status import Status
from xtimescale.brain.sources.adjacency import sparse_adjacency
from xtimescale.brain.sources.morphing import (
    Folder,
    morph_weights,
    moved,
    registered_space,
    target_space,
)
from xtimescale.brain.sources.smoothing import smooth_sources
from xtimescale.brain.sources.spaces import Space
from xtimescale.brain.surfaces import HEMISPHERES
from xtimescale.stats.permutation.map_tests import tfce_test


def lateralisation_test(
    data: xr.DataArray,
    space: Any,
    *,
    subjects_dir: Folder = None,
    template: Any = "fsaverage_sym",
    spacing: str = "ico4",
    mask: xr.DataArray | None = None,
    normalised: bool = False,
    absolute: bool = True,
    fwhm: float | None = 0.01,
    dim: str = "subject",
    adjacency: Mapping[str, Any] | None = None,
    n_permutations: int = 10_000,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> xr.Dataset:
    """Test left minus right across subjects, on the left hemisphere of a symmetric brain.

    Follows section 2.8 of Brodbeck et al. (2018), NeuroImage 172, 162-174: absolute values are
    smoothed, morphed, subtracted and masked, and given a two-tailed TFCE test.

    Parameters
    ----------
    data : (subject, source, ...)
        The kernels of `xtimescale.trf.normalise_kernel`, or other values without the scale of
        each source, in both hemispheres of one brain.
    space
        That brain's `SourceSpaces`, or a forward or inverse operator.
    subjects_dir
        The folder with that brain and the template.
    template, spacing
        The symmetric brain, as in `morph`. It needs `lh.sphere.left_right` and
        `rh.sphere.left_right`, which FreeSurfer's `mris_left_right_register` makes.
    mask : (source, ...)
        Booleans on the sources of `data`. A point is tested if it is true in either hemisphere.
        The paper gives the points where the response is significant. By default all are tested.
    normalised
        True declares that you have removed each source's scale yourself, or that the data have
        none, as correlations do. Otherwise, data that do not come from `normalise_kernel` get a
        warning and the status `not_normalised`: an inverse passes more noise at some sources
        than at their mirror images, and that alone is significant.
    absolute
        Whether to drop the sign, which for currents depends on the folding of the cortex.
    fwhm
        Of the smoothing along the surface, in metres, or None for none.
    dim, n_permutations, alpha, seed
        As in `xtimescale.stats.tfce_test`.
    adjacency
        As there, for dims other than `source`, such as ``{"feature": None}``.

    Returns
    -------
    xarray.Dataset
        That of `tfce_test`, on the template's left sources: `t` is positive where the left is
        greater, and NaN where nothing was tested. Also each subject's `difference`, unmasked.

    Examples
    --------
    >>> import tempfile, xtimescale as xt
    >>> sizes = np.random.default_rng(0).normal(np.repeat([9, 5], 42), size=(8, 84))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     info, forward = xt.simulate.head(folder, spacing="ico1")
    ...     vertex = np.concatenate([side["vertno"] for side in forward["src"]])
    ...     places = {"hemisphere": np.repeat(["lh", "rh"], 42), "vertex": vertex}
    ...     coords = {name: ("source", values) for name, values in places.items()}
    ...     data = xr.DataArray(sizes, coords, ("subject", "source"))
    ...     brain = {"template": forward, "subjects_dir": folder}
    ...     result = lateralisation_test(data, forward, normalised=True, **brain)
    >>> bool((result.t > 0).all() & (result.p_value <= 0.05).all())
    True
    """
    require_signal(data, [dim, "source"], "the data")
    if adjacency is not None and (not isinstance(adjacency, Mapping) or "source" in adjacency):
        raise InputError(
            "adjacency is for dims other than 'source', as in {'feature': None}. The neighbours "
            "of the sources come from the template."
        )
    mask = None if mask is None else _checked_mask(mask, data, dim)
    origin, root = registered_space(space, subjects_dir)
    if empty := [name for name, (rows, _) in origin.locate(data).items() if not len(rows)]:
        raise InputError(f"The data have no sources in {empty[0]!r}. Both hemispheres are needed.")
    both = target_space(template, spacing, root)
    target = Space({"lh": both.grids["lh"]}, both.subject)
    sides = _onto_left(data, origin, target, root)
    normalised = check_flag("normalised", normalised) or _was_normalised(data)

    values = abs(data) if check_flag("absolute", absolute) else data
    values = values if fwhm is None else smooth_sources(values, space, fwhm=fwhm)
    left, right = (moved(values, weights, origin, target) for weights in sides)
    attrs = {"long_name": "left minus right", "units": str(data.attrs.get("units", "1"))}
    difference = tested = left.copy(deep=False, data=left.data - right.data)
    if mask is not None:
        one, other = (moved(mask, weights, origin, target).variable > 0.5 for weights in sides)
        tested = difference.where(one | other)
    difference.attrs = tested.attrs = attrs
    result = tfce_test(
        tested,
        dim=dim,
        adjacency={**(adjacency or {}), "source": sparse_adjacency(tested, target)},
        n_permutations=n_permutations,
        alpha=alpha,
        seed=seed,
    )
    own = {"template": both.subject, "absolute": absolute, "fwhm": fwhm, "mask": mask is not None}
    result.attrs.update(provenance("brain.lateralisation_test", recorded_parameters(result) | own))
    if not normalised:
        warn(
            "The data are not known to be normalised at each source, so the hemispheres can differ "
            "in pure noise, and the status is not_normalised. Give xt.trf.normalise_kernel(model). "
            "If you have removed each source's scale yourself, pass normalised=True."
        )
        status = result["status"]
        flagged = np.where(status.data == Status.OK, np.int8(Status.NOT_NORMALISED), status.data)
        result["status"] = status.copy(data=flagged)
    if result["t"].chunks is not None:
        difference = difference.copy(deep=False, data=difference.variable.chunk(-1).data)
    return result.assign(difference=difference)


def lateralisation_map(
    test: xr.Dataset,
    space: Any,
    *,
    subjects_dir: Folder = None,
    template: Any = "fsaverage_sym",
    spacing: str = "ico4",
    alpha: float = 0.05,
) -> xr.DataArray:
    """Carry significant lateralisation back to the hemisphere that responds more.

    As in section 2.8 and Figure 6 of Brodbeck et al. (2018), NeuroImage 172, 162-174. The map is
    for display: give it to `xtimescale.plot.brain_map` as `highlight`.

    Parameters
    ----------
    test
        From `lateralisation_test`, with all its sources. A lazy one is computed.
    space, subjects_dir, template, spacing
        As they were given to that.
    alpha
        The level of significance.

    Returns
    -------
    xarray.DataArray
        Booleans on the sources of `space`: true where over half of the interpolated map is
        significant in favour of that source's hemisphere.

    Examples
    --------
    >>> import tempfile, xtimescale as xt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     info, forward = xt.simulate.head(folder, spacing="ico1")
    ...     places = {"hemisphere": ["lh"] * 42, "vertex": forward["src"][0]["vertno"]}
    ...     coords = {name: ("source", values) for name, values in places.items()}
    ...     test = xr.Dataset({"t": ("source", [-9] * 42), "p_value": ("source", [0] * 42)}, coords)
    ...     shown = lateralisation_map(test, forward, template=forward, subjects_dir=folder)
    >>> shown.groupby("hemisphere").sum().values.tolist()
    [0, 42]
    """
    import mne
    from scipy.sparse import block_diag

    require_variables(test, ("t", "p_value"), "Give the Dataset that lateralisation_test returns.")
    if check_number("alpha", alpha, above=True) >= 1:
        raise InputError(f"alpha is a chance, such as 0.05, and not {alpha!r}.")
    brain, root = registered_space(space, subjects_dir)
    both = target_space(template, spacing, root)
    subject, left = str(both.subject), both.grids["lh"]
    test = test[["t", "p_value"]].compute()
    if {len(both.locate(test)["lh"][0]), test.sizes["source"]} != {len(left.used)}:
        raise InputError(
            f"The test has {test.sizes['source']} sources, and needs the {len(left.used)} of the "
            "template's left side. Give all of them, with the template and spacing of the test."
        )
    every = {"lh": np.arange(len(left.surface.vertices)), "rh": np.zeros(0, np.int64)}
    filled = morph_weights(test["t"], both, subject, every, root)
    home = mne.read_morph_map(subject, brain.subject, root, verbose="error")
    weights = block_diag(
        [
            home[0].tocsr()[brain.grids["lh"].used] @ filled,
            home[1].tocsr()[brain.grids["rh"].used] @ _crossings(subject, root)[0] @ filled,
        ],
        format="csr",
    )
    sides = [(test["p_value"] <= alpha) & (sign * test["t"] > 0) for sign in (1, -1)]
    shown = moved(xr.concat(sides, "source"), weights, both, brain) > 0.5
    parameters = {"alpha": alpha, "template": subject}
    attrs = {"long_name": "significantly lateralised", "units": "1"}
    shown.attrs = attrs | provenance("brain.lateralisation_map", parameters)
    return shown.rename("lateralised")


def _was_normalised(data: xr.DataArray) -> bool:
    """Look for `normalise_kernel` among the steps that made the data.

    The values cannot tell: a greater scale on one side is just what a greater response gives.
    """
    return made_by(data, "trf.normalise_kernel") and data.attrs.get("units") == "1"


def _checked_mask(mask: xr.DataArray, data: xr.DataArray, dim: str) -> xr.DataArray:
    require_signal(mask, ["source"], "the mask")
    allowed = [name for name in data.dims if name != dim]
    if mask.dtype.kind != "b" or not set(mask.dims) <= set(allowed):
        raise InputError(
            f"The mask holds {mask.dtype} along {listing(mask.dims)}. It needs True or False along "
            f"some of {listing(allowed)}, as result.p_value <= 0.05 has."
        )
    ordered = ordered_like(mask, data, ("the mask", "the data"), mask.dims)
    return xr.DataArray(ordered.variable)


def _onto_left(data: xr.DataArray, origin: Space, target: Space, root: Path) -> tuple[Any, Any]:
    """Return the weights that carry each hemisphere of the data to the template's left sources."""
    subject, left = str(target.subject), target.grids["lh"].used
    # The right side crosses over at the template's full resolution. By way of its sources it would
    # be blurred twice and the left once, which would make every peak look left-lateralised.
    crossing = _crossings(subject, root)[1][left]
    right = np.unique(crossing.indices)
    weights = morph_weights(data, origin, subject, {"lh": left, "rh": right}, root)
    return weights[: len(left)], crossing[:, right] @ weights[len(left) :]


def _crossings(subject: str, root: Path) -> list[Any]:
    """Return the weights from all left vertices to the right ones, and those back."""
    import mne

    for hemisphere in HEMISPHERES:
        if not (path := root / subject / "surf" / f"{hemisphere}.sphere.left_right").is_file():
            raise MissingFileError(
                f"There is no {path}, which registers the hemispheres with each other. Make it "
                f"with FreeSurfer: mris_left_right_register {subject}"
            )
    maps = mne.read_morph_map(subject, subject, root, xhemi=True, verbose="error")
    return [weights.tocsr() for weights in maps]
