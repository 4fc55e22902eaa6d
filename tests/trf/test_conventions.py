"""Labels, laziness, storage and bad input."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import xtimescale as xt
from tests import patch_points
from tests.trf.oracle import RATE, listeners

pytestmark = pytest.mark.slow

SPAN, ALPHAS = (0, 0.05), [1.0, 100.0, 1e4]


def same(first, second):
    xr.testing.assert_allclose(first, second, rtol=1e-8, atol=1e-10, check_dim_order=False)


@pytest.mark.parametrize("nested", [True, False])
def test_positive_lags_are_responses_after_the_stimulus(nested):
    stimulus = listeners(n_times=500)[1].isel(feature=0, drop=True)
    response = stimulus.shift(time=3, fill_value=0).expand_dims(electrode=["A"])
    model = response.trf.ridge(stimulus, SPAN, nested=nested)
    assert model.kernel.dims == ("lag", "electrode")
    assert model.kernel.idxmax("lag") == 0.03
    decoder = response.trf.decoder(stimulus, SPAN, nested=nested)
    assert decoder.kernel.idxmax("lag") == 0.03
    assert decoder["score" if nested else "validation_score"].min() > 0.98


def test_nothing_crosses_into_the_next_trial():
    response, stimulus = listeners()
    model = response.trf.ridge(stimulus, SPAN, alpha=1)
    impulse = xr.zeros_like(stimulus)
    impulse[0, -1] = 1
    change = model.trf.predict(impulse) - model.intercept
    assert change[0, -1].all()
    assert not change[1:].any()
    assert model.trf.score(response, impulse)[1:].isnull().all()


def test_bad_channels_are_flagged():
    response, stimulus = listeners(n_electrodes=5)
    response[..., 1], response[..., 2], response[0, 9, 3] = np.nan, 0.1, np.inf
    model = response.trf.ridge(stimulus, SPAN)
    assert model.status.values.tolist() == [0, 1, 2, 3, 0]
    for name in ("kernel", "intercept", "score", "alpha"):
        assert model[name][..., 1:4].isnull().all()
    same(model.isel(electrode=[0, 4]), response[..., [0, 4]].trf.ridge(stimulus, SPAN))
    assert model.trf.predict(stimulus).isnull().all(("trial", "time")).sum() == 3

    decoder = response.trf.decoder(stimulus, SPAN)
    assert decoder.input_status[:, 0].values.tolist() == [0, 1, 2, 3, 0]
    clean = response[..., [0, 4]].trf.decoder(stimulus, SPAN)
    same(decoder.isel(electrode=[0, 4]), clean)
    same(decoder.trf.predict(response), clean.trf.predict(response[..., [0, 4]]))
    assert (response[..., 1:4].trf.decoder(stimulus, SPAN).status == xt.Status.NO_DATA).all()


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1, 1e4), (1e-13, 0)])
def test_units_and_offsets_in_float32(scale, offset):
    response, stimulus = listeners()
    changed = (response * scale + offset).astype(np.float32)
    for fit, options in ((xt.trf.ridge, {}), (xt.trf.decoder, {"edges": "drop"})):
        expected = fit(response, stimulus, SPAN, **options).score
        np.testing.assert_allclose(
            fit(changed, stimulus, SPAN, **options).score, expected, atol=1e-3
        )


def test_a_decoder_warns_of_an_offset():
    response, stimulus = listeners()
    with pytest.warns(xt.DataWarning, match="offset at 'E0'"):
        (response + 1e4).trf.decoder(stimulus, SPAN, alpha=1)


def test_matching_is_by_label():
    response, stimulus = listeners()
    before = response.copy(deep=True), stimulus.copy(deep=True)
    model = response.trf.ridge(stimulus, SPAN)
    shuffled = stimulus[[2, 0, 3, 1], :, ::-1].T
    same(response.T.trf.ridge(shuffled, SPAN).sortby("feature"), model)
    same(model.trf.predict(shuffled).sortby("trial"), model.trf.predict(stimulus))
    scores = model.trf.score(response[..., ::-1], shuffled).sortby("electrode")
    expected = xr.corr(model.trf.predict(stimulus), response, "time")
    same(scores, expected)
    pooled = model.trf.score(response, stimulus, dim=("trial", "time"))
    same(pooled, xr.corr(model.trf.predict(stimulus), response, ("trial", "time")))
    xr.testing.assert_identical(before[0], response)
    xr.testing.assert_identical(before[1], stimulus)


def test_one_stimulus_for_all_trials_and_frequency_as_features():
    response, stimulus = listeners()
    one = stimulus.isel(trial=0, drop=True)
    model = response.trf.ridge(one, SPAN)
    same(model, response.trf.ridge(one.broadcast_like(stimulus), SPAN))
    bands = one.rename(feature="frequency").assign_coords(frequency=[100.0, 200.0])
    by_band = response.trf.ridge(bands, SPAN)
    np.testing.assert_array_equal(by_band.kernel.transpose("frequency", ...), model.kernel)
    same(by_band.trf.score(response, bands), model.trf.score(response, one))
    same(response.trf.decoder(one, SPAN), response.trf.decoder(one.broadcast_like(stimulus), SPAN))


def two_subjects():
    pairs = [listeners(seed=seed) for seed in (0, 1)]
    subjects = xr.DataArray(["a", "b"], dims="subject", name="subject")
    return [xr.concat(side, subjects) for side in zip(*pairs, strict=True)]


@pytest.mark.parametrize("fit", [xt.trf.ridge, xt.trf.decoder])
def test_a_stimulus_for_each_subject(fit):
    response, stimulus = two_subjects()
    model = fit(response, stimulus[::-1], SPAN)
    alone = fit(response[1], stimulus[1], SPAN)
    same(model.sel(subject="b"), alone)
    scores = model.trf.score(response, stimulus[::-1])
    same(scores.sel(subject="b"), alone.trf.score(response[1], stimulus[1]))
    same(fit(response, stimulus.isel(subject=1, drop=True), SPAN).sel(subject="b"), alone)


def test_subjects_that_share_the_electrode_dim():
    response, stimulus = two_subjects()
    stacked = response.stack(channel=("electrode", "subject"))
    model, expected = stacked.trf.ridge(stimulus[::-1], SPAN), response.trf.ridge(stimulus, SPAN)
    same(model.set_index(channel=["electrode", "subject"]).unstack("channel"), expected)
    scores = model.trf.score(stacked, stimulus).set_index(channel=["electrode", "subject"])
    same(scores.unstack("channel"), expected.trf.score(response, stimulus))


@settings(max_examples=8, phases=[Phase.generate])
@given(
    chunks=st.tuples(*(st.integers(1, n) for n in (2, 4, 150, 3))).filter(lambda c: c[2] > 30),
    order=st.permutations(range(4)),
    fit=st.sampled_from([xt.trf.ridge, xt.trf.decoder]),
    shared=st.booleans(),
    lazy=st.sampled_from([(True, True), (True, False), (False, True)]),
)
def test_chunked_equals_eager(chunks, order, fit, shared, lazy):
    import dask

    response, stimulus = two_subjects()
    response[0, 1, 50:60, 1] = np.nan
    options = {"alpha": ALPHAS, "share_alpha": "subject" if shared else None}
    eager = fit(response, stimulus, SPAN, **options)
    ours, heard = (
        (side.chunk(dict(zip(side.dims, chunks, strict=True))) if chunked else side).transpose(
            *(side.dims[i] for i in order)
        )
        for side, chunked in zip((response, stimulus), lazy, strict=True)
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        model = fit(ours, heard, SPAN, **options)
        scores = model.trf.score(ours, heard)
    assert model.kernel.chunks
    same(model.compute(), eager)
    same(scores.compute(), eager.trf.score(response, stimulus))


def test_the_stimulus_is_worked_on_once_for_all_chunks(monkeypatch):
    made, gram = [], patch_points.RIDGE_GRAM.value
    patch_points.RIDGE_GRAM.set(monkeypatch, lambda *a, **k: made.append(1) or gram(*a, **k))
    response, stimulus = listeners(n_electrodes=12)
    response.chunk(electrode=1).trf.ridge(stimulus, SPAN).compute()
    assert len(made) == response.sizes["trial"]


def test_results_of_several_chunks_and_one_channel(monkeypatch, tmp_path):
    response, stimulus = two_subjects()
    eager = response.trf.ridge(stimulus, SPAN)
    same(
        response[0, ..., 0].chunk().trf.ridge(stimulus[0], SPAN).compute(),
        eager.isel(subject=0, electrode=0),
    )
    patch_points.TRF_TASK_BYTES.set(monkeypatch, 1000)
    lazy = response.chunk().trf.ridge(stimulus, SPAN)
    assert lazy.kernel.data.npartitions > 1
    xt.save(lazy, tmp_path / "model.zarr")
    same(xt.open(tmp_path / "model.zarr").compute(), eager)


def test_a_chunk_of_a_lazy_model_needs_only_its_own_subject():
    response, stimulus = listeners()
    subjects = {"subject": ["s1", "s2", "s3"]}
    read = []

    def reading(block, block_id=None):
        read.append(block_id[0])
        return block

    cohort = response.expand_dims(subjects).chunk(subject=1)
    cohort.data = cohort.data.map_blocks(reading, meta=cohort.data._meta)
    model = cohort.trf.ridge(stimulus.expand_dims(subjects), SPAN, alpha=1)
    same(model.sel(subject="s2", drop=True), response.trf.ridge(stimulus, SPAN, alpha=1))
    assert set(read) == {1}


def test_a_lazy_fit_has_the_same_few_layers_on_any_machine():
    response, stimulus = listeners()
    many = response.isel(electrode=0, drop=True).expand_dims(source=120).chunk(source=60)
    graphs = []
    for cores in 1, 16:
        with dask.config.set(num_workers=cores):
            graphs.append(many.trf.ridge(stimulus, SPAN).kernel.data.dask)
    assert len(graphs[0]) == len(graphs[1])
    assert len(graphs[0].layers) < 5


def test_on_worker_processes(client):
    response, stimulus = listeners()
    options = {"alpha": ALPHAS, "share_alpha": "electrode"}
    lazy, eager = (
        r.trf.ridge(stimulus, SPAN, **options) for r in (response.chunk(electrode=1), response)
    )
    same(lazy.compute(), eager)
    same(lazy.trf.predict(stimulus).compute(), eager.trf.predict(stimulus))
    null = eager.trf.null(response.chunk(electrode=1), stimulus, n_null=2)
    same(null.compute(), eager.trf.null(response, stimulus, n_null=2))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("fit", [xt.trf.ridge, xt.trf.decoder])
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_a_reopened_model_predicts(fit, suffix, tmp_path):
    response, stimulus = listeners()
    response = response.assign_coords(electrode=["A1", "A'2", "Hipp\u203210"]).assign_attrs(
        units="V"
    )
    model = fit(response, stimulus, SPAN, alpha=np.array(ALPHAS), banded=True, folds=np.int64(3))
    assert model.kernel.units == ("V" if fit is xt.trf.ridge else "1/V")
    path = tmp_path / f"model.{suffix}"
    (model.to_zarr if suffix == "zarr" else model.to_netcdf)(path)
    with xr.open_dataset(path, chunks={}) as reopened:
        same(reopened.trf.score(response, stimulus).compute(), model.trf.score(response, stimulus))
        same(*(m.trf.null(response, stimulus, n_null=1) for m in (reopened, model)))


def test_parts_and_means_of_models_predict():
    response, stimulus = listeners()
    model = response.trf.ridge(stimulus, SPAN, alpha=1)
    whole = model.trf.predict(stimulus)
    same(model.mean("electrode").drop_attrs().trf.predict(stimulus), whole.mean("electrode"))
    parts = [model.isel(lag=lags).trf.predict(stimulus) for lags in ([4, 0, 2], [1, 3, 5])]
    same(parts[0] + parts[1] - model.intercept, whole)


def test_time_in_other_forms():
    response, stimulus = listeners()
    milliseconds = ("time", np.arange(150) * 1000 // RATE, {"units": "ms"})
    model = response.assign_coords(time=milliseconds).trf.ridge(stimulus, SPAN)
    same(model, response.trf.ridge(stimulus, SPAN))
    same(
        model.trf.score(response.assign_coords(time=milliseconds), stimulus),
        model.trf.score(response, stimulus),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": (0, 2)}, "need more than 2 s of data, and each trial has 1.5 s"),
        ({"lags": (0.1, 0)}, "ends before"),
        ({"lags": (0, 0.5), "split": "time"}, "span 0.51 s, and each of 5 folds has only 0.3 s"),
        ({"alpha": -1}, "at least 0"),
        ({"alpha": []}, "non-empty"),
        ({"alpha": {"f0": 1}}, "features are in 'f0', 'f1'"),
        ({"alpha": np.arange(200), "banded": True}, "40,000 candidates"),
        ({"folds": 5}, "5 folds cannot be made of 4"),
        ({"folds": 2}, "at least 3 folds"),
        ({"folds": "run"}, "not a coordinate"),
        ({"nested": "False"}, "True or False"),
        ({"share_alpha": True}, "channels' dims: 'electrode'"),
        ({"penalty": "lasso"}, "'ridge', 'smooth'"),
    ],
)
def test_bad_options(options, message):
    response, stimulus = listeners()
    with pytest.raises(xt.InputError, match=message):
        response.trf.ridge(stimulus, **{"lags": SPAN, **options})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[:3], "Only in the response: '4'"),
        (lambda x: x[:, :-1], "149 samples"),
        (lambda x: x.assign_coords(time=x.time + 0.01), "from 0.01 s"),
        (lambda x: x.assign_coords(time=x.time * 2), r"resample\(100\)"),
        (lambda x: x.rename(feature="band"), r"rename\({'band': 'feature'}\)"),
        (lambda x: x.where(x.feature == "f0"), "all NaN, in 'f1'"),
        (lambda x: x.values, "DataArray is needed"),
        (lambda x: x[..., :0], "empty along 'feature'"),
    ],
)
def test_bad_stimuli(change, message):
    response, stimulus = listeners()
    with pytest.raises(xt.InputError, match=message):
        response.trf.ridge(change(stimulus), SPAN)


def test_predictions_need_the_same_features_and_rate():
    response, stimulus = listeners()
    model = response.trf.ridge(stimulus, SPAN, alpha=1)
    with pytest.raises(xt.InputError, match="Only in the model: 'f1'"):
        model.trf.predict(stimulus[..., :1])
    with pytest.raises(xt.InputError, match="for 100 Hz, and the data are at 200 Hz"):
        model.trf.predict(stimulus.assign_coords(time=stimulus.time / 2))
    with pytest.raises(xt.InputError, match="the model has none"):
        model.isel(feature=0).trf.predict(stimulus)
