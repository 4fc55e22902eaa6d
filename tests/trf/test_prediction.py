"""Applying models to data that are labelled, ordered or scaled differently."""

import numpy as np
import pytest
import xarray as xr

import xtimescale as xt
from tests.trf.oracle import listeners

SPAN = (0, 0.05)


def same(first, second):
    xr.testing.assert_allclose(first, second, rtol=1e-8, atol=1e-10, check_dim_order=False)


@pytest.mark.parametrize("alpha", [100.0, 2.0**100])
def test_a_tiny_prediction_keeps_its_score(alpha):
    response, stimulus = listeners()
    volts = ((response - response.mean()) * 1e-6).astype(np.float32)
    model = volts.trf.decoder(stimulus, SPAN, alpha=alpha)
    enlarged = model.assign(kernel=model.kernel * alpha * 1e12)
    prediction = enlarged.trf.predict(volts.astype(float))
    same(model.trf.score(volts, stimulus), xr.corr(prediction, stimulus, "time"))


def test_a_recording_within_a_silence_has_no_score():
    response, stimulus = listeners()
    model = response.trf.ridge(stimulus, SPAN, alpha=1)
    stimulus[0, 20:], response[0, :30] = 0, np.nan
    assert model.trf.score(response, stimulus)[0].isnull().all()


@pytest.mark.parametrize("form", ["stacked", "levels", "repeated"])
def test_electrodes_of_the_same_name_are_told_apart_by_subject(form):
    response, stimulus = listeners()
    both = xr.concat([response, -response], "subject").assign_coords(subject=["A", "B"])
    both, dim = both.stack(channel=("subject", "electrode")), "channel"
    if form != "stacked":
        both = both.reset_index("channel")
    if form == "repeated":
        each = [("A", response), ("B", -response)]
        dim = "electrode"
        both = xr.concat([y.assign_coords(subject=(dim, [name] * 3)) for name, y in each], dim)
    swapped = both.isel({dim: (order := [3, 4, 5, 0, 1, 2])})
    model = both.trf.ridge(stimulus, SPAN, alpha=1)
    scores = model.trf.score(both, stimulus)
    np.testing.assert_allclose(model.trf.score(swapped, stimulus), scores[:, order])
    alpha = model.alpha * np.arange(6)
    np.testing.assert_array_equal(swapped.trf.ridge(stimulus, SPAN, alpha=alpha).alpha, order)
    decoder = both.trf.decoder(stimulus, SPAN, dim=dim, alpha=1)
    same(decoder.trf.predict(swapped), decoder.trf.predict(both))
    with pytest.raises(xt.InputError, match="B / E2"):
        decoder.trf.predict(both.isel({dim: slice(5)}))


@pytest.mark.slow
@pytest.mark.parametrize("fit", [xt.trf.ridge, xt.trf.decoder])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_coordinate_of_the_trials_names_their_stimulus(fit, lazy):
    response, stimulus = listeners()
    response = response.assign_coords(sound=("trial", list("baab")))
    sounds = stimulus[:2].rename(trial="sound").assign_coords(sound=["a", "b"])
    each = stimulus.copy(data=sounds.values[[1, 0, 0, 1]])
    sounds = sounds.chunk(sound=1) if lazy else sounds
    model = fit(response, sounds, SPAN, alpha=[1])
    same(model, fit(response, each, SPAN, alpha=[1]))
    same(model.trf.score(response, sounds), model.trf.score(response, each))
    same(*(model.trf.null(response, x, method="shuffle", n_null=2) for x in (sounds, each)))
    with pytest.raises(xt.InputError, match="no sound 'b'"):
        fit(response, sounds[:1], SPAN)


@pytest.mark.parametrize("lazy", [False, True])
def test_joined_models_keep_their_own_features_and_lags(lazy):
    response, stimulus = listeners()
    parts = [(stimulus, SPAN), (stimulus[..., :1], SPAN), (stimulus, (-0.02, 0.03))]
    models = [response.trf.ridge(x, lags, alpha=1) for x, lags in parts]
    joined = xr.concat(models, "model", join="outer")
    joined = joined.chunk() if lazy else joined
    scores = joined.trf.score(response, stimulus)
    for number, (model, (x, _)) in enumerate(zip(models, parts, strict=True)):
        same(joined.trf.predict(stimulus).isel(model=number), model.trf.predict(x))
        same(scores.isel(model=number), model.trf.score(response, x))
    for other in (response.isel(electrode=0), response.rename(electrode="channel")):
        with pytest.raises(xt.InputError, match="no dim 'electrode'"):
            joined.trf.score(other, stimulus)


def test_a_channel_is_predicted_wherever_it_was_fitted():
    response, stimulus = listeners()
    stimulus[0, 50] = np.nan
    lags = xr.DataArray([[0, 0.01], [0.03, 0.3], [0.02, 0.03]], dims=("electrode", "delay"))
    model = response.trf.ridge(stimulus, lags, alpha=1, edges="drop")
    squares = (model.trf.predict(stimulus) - response) ** 2
    np.testing.assert_array_equal(squares.count(("trial", "time")), model.n_samples)
    np.testing.assert_allclose(squares.mean(("trial", "time")), model.squared_error)


def test_bins_with_other_edges_are_refused():
    response, stimulus = listeners()
    envelope = abs(stimulus.isel(feature=0, drop=True))
    model = response.trf.ridge(envelope.sound.amplitude_bins(n_bins=3), (0, 0.05), alpha=1)
    for options in ({"peak": 0.3}, {"scaling": "proportional"}, {"width_db": 6}):
        with pytest.raises(xt.InputError, match="like=model"):
            model.trf.predict(envelope.sound.amplitude_bins(n_bins=3, **options))
    assert model.trf.predict((envelope / 4).sound.amplitude_bins(like=model)).notnull().all()


@pytest.mark.parametrize("method", ["score", "null"])
def test_swapped_arguments_are_refused(method):
    response, stimulus = listeners()
    one = response.isel(electrode=0).assign_attrs(units="V")
    envelope = stimulus.isel(feature=0, drop=True)
    for fit, recorded, heard in [
        (xt.trf.ridge, response, envelope),
        (xt.trf.ridge, one.drop_attrs(), stimulus),
        (xt.trf.ridge, one, envelope),
        (xt.trf.decoder, response, envelope),
    ]:
        model = fit(recorded, heard, SPAN, alpha=1)
        with pytest.raises(xt.InputError, match="are swapped"):
            getattr(model.trf, method)(heard, recorded)
