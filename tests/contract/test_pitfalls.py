"""Kinds of fault that are common in such software, and the tests that keep each one out."""

import ast
from pathlib import Path

import pytest
import xarray as xr

import xtimescale as xt
from tests.contract import data

# A test is "file::name". After it may come a text that its file must hold: that of the one
# parameter, among several, which matters here.
GUARDS = {
    "Lags run the wrong way": [
        "trf/test_conventions.py::test_positive_lags_are_responses_after_the_stimulus",
    ],
    "A null has fewer draws or channels than were asked for": [
        "trf/test_nulls.py::test_each_channel_has_its_null",
        "tci/fit/test_fit.py::test_the_null_is_labelled_and_seeded",
    ],
    "Duplicate or silent features break the solver": [
        "trf/ridge/test_given_alpha.py::test_identical_features_get_equal_weights_and_silent_ones_none",
    ],
    "One trial spills into the next": [
        "trf/test_conventions.py::test_nothing_crosses_into_the_next_trial",
        "tf/test_maps.py::test_trials_do_not_leak_into_each_other",
    ],
    "Padding counts as data": [
        "trf/ridge/test_given_alpha.py::test_unequal_trials_padded_in_the_response_alone",
        "tci/correlation/test_cross_context.py::test_padded_repetitions_equal_the_recorded_ones",
    ],
    "Compiled code reads past the end of a fold": [
        "trf/boosting/test_boosting.py::test_bad_options folds has only",
    ],
    "A window outlasts the data": [
        "contract/test_pitfalls.py::test_a_window_of_two_seconds_on_trials_of_one",
        "tf/test_maps.py::test_bad_input the epoch is 2",
    ],
    "A power law is given a timescale": [
        "timescale/spectra/test_aperiodic.py::test_no_knee_in_range",
    ],
    "The knee parameter is taken for a frequency": [
        "timescale/spectra/test_aperiodic.py::test_knee_in_any_units",
    ],
    "A dead channel stops or changes the others": [
        "contract/test_bad_channels.py::test_a_channel_that_was_not_recorded",
        "contract/test_bad_channels.py::test_a_constant_channel",
    ],
    "TFCE integrates the wrong quantity": [
        "stats/permutation/test_tfce.py::test_a_plateau_of_four_at_two",
    ],
    "A point without variance spoils a whole map": [
        "stats/permutation/test_map_tests.py::test_unusable_points_do_not_spread",
    ],
    "A two-tailed test forgets the direction": [
        "stats/permutation/test_map_tests.py::test_negating_keeps_the_p_values",
    ],
    "Re-referencing forgets which contacts are bad": [
        "prep/spatial/test_bipolar.py::test_coordinates_of_pairs",
    ],
    "Channels of several rates depend on how a file is read": [
        "io/mne/test_recordings.py::test_mixed_rates_do_not_depend_on_chunks",
    ],
    "Cropping moves the events": [
        "io/mne/test_objects.py::test_time_origin_keeps_an_event_on_its_sample",
    ],
    "A dropped row shifts the rest of a table": [
        "stats/mixed/test_fit.py::test_a_missing_value_drops_its_row",
    ],
    "A variance of zero crashes a mixed model": [
        "stats/mixed/test_fit.py::test_groups_with_identical_means",
    ],
    "Options become attributes that no file holds": [
        "contract/test_files.py::test_netcdf",
        "contract/test_files.py::test_zarr_of_a_lazy_result_of_stored_input",
    ],
    "A stacked index cannot be saved": [
        "contract/test_files.py::test_stacked_channels_are_saved_with_their_labels",
    ],
    "Primes and apostrophes in labels are mangled": [
        "contract/test_files.py::test_zarr_of_a_lazy_result_of_stored_input",
    ],
    "The imaginary part is lost in a file": [
        "io/store/test_round_trip.py::test_every_dtype_is_lossless 1 + 2j",
    ],
    "The chunks of an earlier store block saving": [
        "contract/test_files.py::test_zarr_of_a_lazy_result_of_stored_input",
        "tci/test_conventions.py::test_input_from_a_store_leaves_no_stale_encoding",
    ],
    "Chunks along time are refused, or change the result": [
        "contract/test_chunks.py::test_chunks_along_consumed_dims_in_any_order",
    ],
    "Threads start threads": [
        "contract/test_pitfalls.py::test_four_chunks_on_four_threads",
        "_core/execution/test_channels.py::test_blas_is_serial_inside_kernels_and_restored_after",
    ],
    "A used accessor cannot be sent to a worker": [
        "contract/test_cluster.py::test_on_two_worker_processes",
    ],
    "Units, an offset or float32 change an estimate": [
        "contract/test_units.py::test_volts_in_float32",
        "tci/test_conventions.py::test_scale_and_type_do_not_matter",
        "trf/test_conventions.py::test_units_and_offsets_in_float32",
        "timescale/test_estimation.py::test_units_and_offsets_in_float32",
    ],
}


@pytest.mark.parametrize("kind", GUARDS)
def test_its_guards_exist(kind):
    for guard in GUARDS[kind]:
        file, _, rest = guard.partition("::")
        name, _, text = rest.partition(" ")
        source = (Path(__file__).parents[1] / file).read_text(encoding="utf-8")
        tests = {n.name: n for n in ast.parse(source).body if isinstance(n, ast.FunctionDef)}
        assert name in tests, guard
        assert text in source, guard
        marks = " ".join(map(ast.unparse, tests[name].decorator_list))
        assert "mark.skip" not in marks, guard
        assert "mark.xfail" not in marks, guard


def predictor(trials):
    return trials.isel(electrode=0, drop=True)


@pytest.mark.parametrize(
    "run",
    [
        lambda trials: trials.timescale.acf(max_lag=2),
        lambda trials: trials.timescale.spectrum(epoch_length=2),
        lambda trials: trials.timescale.estimate(window_length=2),
        lambda trials: trials.timescale.responsive(baseline=(0, 0.1), window=(0.2, 2)),
        lambda trials: trials.tf.features(duration=2, frequencies=[20]),
        lambda trials: trials.tf.window_spectra([20], baseline=(0, 0.5), window=(0, 2)),
        lambda trials: trials.tf.similarity([20], max_lag=2),
        lambda trials: trials.trf.ridge(predictor(trials), lags=(0, 2)),
        lambda trials: trials.trf.decoder(predictor(trials), lags=(0, 2)),
        lambda trials: trials.trf.boost(predictor(trials), lags=(0, 2)),
        lambda trials: trials.trf.principal_components(window=(0, 2)),
        lambda trials: trials.prep.erp_amplitude(baseline=(0, 0.1), window=(0.2, 2)),
        lambda trials: trials[:, 0].drop_vars("trial").prep.fixed_epochs(epoch_length=2),
    ],
)
def test_a_window_of_two_seconds_on_trials_of_one(run):
    with pytest.raises(xt.InputError, match=r"\b2\b.*\b(1|0\.99)\b"):
        run(data.rest())


def test_four_chunks_on_four_threads():
    signals = xr.DataArray(data.noise(4, 20), {"time": data.times(20, 100)}, ("electrode", "time"))
    lazy = signals.chunk(electrode=1, time=(7, 7, 6)).timescale.acf()
    threaded = lazy.compute(scheduler="threads", num_workers=4)
    xr.testing.assert_identical(threaded, lazy.compute(scheduler="synchronous"))
    xr.testing.assert_identical(threaded, signals.timescale.acf())
