"""A model that is applied to its own training data says so."""

import numpy as np
import pytest

import xtimescale as xt
from tests.trf import oracle

LAGS, SAID = (-0.01, 0.04), "data that the model was fitted to"
pytestmark = pytest.mark.filterwarnings("error")


def data(seed=0):
    response, stimulus = oracle.listeners(seed=seed)
    response[1, 20:40, 0] = np.nan
    return response.prep.zscore(), stimulus


@pytest.mark.parametrize("method", ["ridge", "decoder", "boost"])
def test_score_warns_of_the_training_data_alone(method):
    response, stimulus = data()
    model = getattr(response.trf, method)(stimulus, LAGS)
    for dim in ("time", ("trial", "time")):
        with pytest.warns(xt.DataWarning, match=SAID):
            model.trf.score(response[::-1, :, ::-1], stimulus[..., ::-1], dim=dim)
    model.trf.score(*data(seed=1))
    model.trf.score(data(seed=1)[0], stimulus)


def test_a_stored_model_and_lazy_data_warn_when_computed(tmp_path, no_compute):
    response, stimulus = data()
    xt.save(response.trf.decoder(stimulus, LAGS), tmp_path / "model.zarr")
    model = xt.open(tmp_path / "model.zarr")
    with no_compute():
        lazy = model.trf.score(response.chunk(trial=1), stimulus), model.trf.predict(response)
    for result in lazy:
        with pytest.warns(xt.DataWarning, match=SAID):
            result.compute()
    model.trf.predict(data(seed=1)[0]).compute()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_decoder_knows_its_own_recording(dtype):
    response, stimulus = data()
    model = response.astype(dtype).trf.decoder(stimulus, LAGS, alpha=10)
    with pytest.warns(xt.DataWarning, match="keep_predictions"):
        assert model.trf.predict(response.astype(dtype)[..., ::-1]).dtype == dtype
    model.trf.predict(data(seed=1)[0].astype(dtype))


def test_no_alarm_where_any_data_would_give_the_same_error():
    (response, stimulus), (other, sound) = data(), data(seed=1)
    response.trf.ridge(stimulus, LAGS, alpha=1e14).trf.score(other, sound)
    exact = stimulus.sum("feature").trf.ridge(stimulus, LAGS, alpha=0)
    np.testing.assert_allclose(exact.trf.score(sound.sum("feature"), sound), 1)
