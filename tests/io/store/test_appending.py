import pytest
import xarray as xr
from xarray.testing import assert_identical

import xtimescale as xt
from tests.io.store.analysis import N_BLOCKS, signal
from tests.io.store.test_overwriting import contents
from tests.marks.recordings import assert_same, noise, raw_of, with_artefact


def test_subjects_are_added(result, folder, suffix):
    path = f"{folder}/a{suffix}"
    subjects = {
        "S1": result.drop_vars("subject"),
        "longer": result.drop_vars("subject").roll(lag=1),
    }
    xt.save(xt.join_subjects({"S1": subjects["S1"]}), path, append_dim="electrode")
    # Other dims are matched by label.
    second = xt.join_subjects({"longer": subjects["longer"]}).isel(lag=slice(None, None, -1))
    xt.save(second.transpose().chunk(electrode=2), path, append_dim="electrode")
    assert_identical(xt.open(path), xt.join_subjects(subjects))


def test_an_array_keeps_its_name_and_format(tmp_path):
    parts = [signal(n).drop_vars("electrode").expand_dims(subject=[f"S{n}"]) for n in range(2)]
    xt.save(parts[0], tmp_path / "a.zarr", zarr_format=2)
    xt.save(parts[1], tmp_path / "a.zarr", append_dim="subject")
    assert_identical(xt.open(tmp_path / "a.zarr"), xr.concat(parts, "subject"))
    assert (tmp_path / "a.zarr/.zmetadata").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda new: new.assign_coords(electrode=["x", "A1", "y"]), "already has 'A1'"),
        (lambda new: new.assign_coords(electrode=["x", "x", "y"]), "repeats 'x'"),
        (lambda new: new.drop_vars("electrode"), "has no labels"),
        (lambda new: new.assign_attrs(parameters='{"alpha": 2}'), "alpha was 1 and is now 2"),
        (lambda new: new.assign_attrs(method="boost"), 'method was "ridge" and is now "boost"'),
        (lambda new: new.drop_vars("status"), "only one of the two has 'status'"),
        (lambda new: new.assign(kernel=new.kernel.assign_attrs(units="mV")), "units of 'kernel'"),
        (lambda new: new.assign(status=new.status.astype(str)), "'status' is of type"),
        (
            lambda new: new.assign_coords(lag=new.lag.copy(data=new.lag + 1)),
            "lag labels do not match",
        ),
        (lambda new: new.isel(lag=slice(5)), "Only in the store: .* 7 more"),
        (lambda new: new.assign_coords(session=4), "'session' differs"),
        (lambda new: new.kernel, "is a DataArray"),
    ],
)
def test_what_does_not_belong_is_refused(result, tmp_path, change, cause):
    result.attrs["parameters"] = '{"alpha": 1}'
    xt.save(result, tmp_path / "a.zarr")
    before, new = contents(tmp_path), change(result.assign_coords(electrode=list("xyz")))
    with pytest.raises(xt.InputError, match=cause):
        xt.save(new, tmp_path / "a.zarr", append_dim="electrode")
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("n_stored", [10, 11])
def test_an_addition_is_resumed_and_made_once(analysis, interrupt, folder, n_stored):
    path, first = f"{folder}/a.zarr", analysis.expected(signal(0)[:n_stored])
    xt.save(first.chunk(electrode=2), path)
    done = interrupt(analysis(signal(1)), path, append_dim="electrode")
    assert_identical(xt.open(path), first)
    with pytest.raises(xt.InputError, match="append_dim was electrode"):
        xt.save(analysis(signal(1)), path, resume=True, overwrite=True)
    for _ in range(2):
        xt.save(analysis(signal(1)), path, resume=True, append_dim="electrode")
    missing = set(range(N_BLOCKS)) - set(done)
    # After an odd number of electrodes, each chunk of the store holds halves of two blocks.
    neighbours = {block + step for block in missing for step in (-1, 1)} if n_stored % 2 else set()
    assert len(missing) == 3
    assert missing <= set(analysis.computed()) <= missing | neighbours
    assert len(set(analysis.computed())) == len(analysis.computed())
    assert_identical(xt.open(path), xr.concat([first, analysis.expected(signal(1))], "electrode"))


def test_a_store_that_changed_meanwhile_is_not_added_to(analysis, interrupt, tmp_path):
    path = tmp_path / "a.zarr"
    xt.save(analysis.expected(signal(0)).chunk(electrode=2), path)
    interrupt(analysis(signal(1)), path, append_dim="electrode")
    xt.save(analysis.expected(signal(2)), tmp_path / "b.zarr")
    path.rename(tmp_path / "old.zarr")
    (tmp_path / "b.zarr").rename(path)
    with pytest.raises(xt.InputError, match="has changed since this addition"):
        xt.save(analysis(signal(1)), path, resume=True, append_dim="electrode")


def as_released(data):
    """Take away what the first release did not write."""
    data = data.drop_vars(["bad_span", "recording_part"], errors="ignore").copy()
    for axis in "xyz":
        data[axis].attrs.pop("coordinate_system", None)
    if "epoch_status" in data.coords:
        flags = {"flag_values": [0, 1, 2, 3], "flag_meanings": "ok incomplete overlap amplitude"}
        data["epoch_status"].attrs |= flags
    return data


def placed():
    raw = raw_of(noise(), types="eeg", names=["Cz", "Pz", "T7", "T8"], marks=[(15, 1, "BAD_x")])
    return xt.from_mne(raw.set_montage("standard_1020", verbose="error"))


@pytest.mark.parametrize("dim", ["electrode", "time"])
def test_a_recording_of_the_first_release_takes_more(tmp_path, dim):
    whole = placed()
    half = whole.sizes[dim] // 2
    xt.save(as_released(whole.isel({dim: slice(half)})), tmp_path / "a.zarr")
    xt.save(whole.isel({dim: slice(half, None)}), tmp_path / "a.zarr", append_dim=dim)
    found = xt.open(tmp_path / "a.zarr")
    assert_same(found.prep.zscore(), whole.prep.zscore())
    assert found.x.attrs["coordinate_system"] == {"electrode": "mixed", "time": "CapTrak"}[dim]


def test_epochs_of_the_first_release_take_more(tmp_path):
    first, second = (
        placed().prep.epochs({"onset": [onset], "trial": [onset]}, window=(0, 0.495))
        for onset in (2, 15)
    )
    xt.save(as_released(first), tmp_path / "a.zarr")
    xt.save(second, tmp_path / "a.zarr", append_dim="trial")
    found = xt.open(tmp_path / "a.zarr")
    assert found.epoch_status.values.tolist() == [0, 4]
    assert found.epoch_status.flag_meanings.split()[4] == "bad_span"
    assert found.bad_seconds == 0.5


def test_stretches_that_were_filtered_apart_can_be_added_in_time(tmp_path):
    whole = placed()
    parts = [whole[:, at : at + 2000].prep.bandpass((2, 40)) for at in (0, 2000)]
    for part in parts:
        xt.save(part, tmp_path / "a.zarr", append_dim="time")
    found = xt.open(tmp_path / "a.zarr")
    assert_same(found, xr.concat(parts, "time"))
    assert found.bad_span.equals(whole.bad_span)


def test_subjects_may_have_lost_different_amounts(tmp_path):
    marked, blank = with_artefact()
    for name, data in {"a": marked, "b": blank, "c": marked}.items():
        fit = xt.join_subjects({name: data.timescale.estimate()})
        xt.save(fit, tmp_path / "a.zarr", append_dim="electrode")
    assert xt.open(tmp_path / "a.zarr").bad_seconds == 2
