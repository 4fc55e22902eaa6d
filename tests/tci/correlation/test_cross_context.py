import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from tests.tci import oracle
from tests.tci.experiments import experiments, interleaved, random_response, random_table
from xtimescale import Status

CURVES = ("cross_context", "noise_ceiling", "ceiling_error")
LAGS = (0, 0.5)


@pytest.mark.filterwarnings("ignore:.*same predecessor")
@pytest.mark.parametrize("boundary", oracle.KEEP)
@settings(max_examples=12)
@given(experiments(), st.sampled_from(["all", "random", "natural"]), st.sets(st.just("s1")))
def test_equals_the_slow_version(boundary, experiment, contexts, excluded):
    table, response = experiment
    assume(response.count("repetition").max() >= 2)
    design = xt.tci.Design.from_table(table)
    lags = -0.05 + np.arange(4) * float(response.time[1] - response.time[0])
    *curves, counts = oracle.cross_context(response, table, lags, contexts, boundary, excluded)
    assume(any(counts))
    cc = response.tci.cross_context(
        design, lags=lags[[0, -1]], contexts=contexts, boundary=boundary, exclude_sources=excluded
    )
    assert_allclose(cc.lag, lags, atol=1e-12)
    assert_array_equal(cc.n_segments, counts)
    for name, expected in zip(CURVES, curves, strict=True):
        assert_allclose(cc[name], expected, atol=1e-8, equal_nan=True)


@pytest.mark.filterwarnings("ignore:.*same predecessor")
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("n_repetitions", "step"), [(2, 1), (5, 3), (4, 1.5)])
def test_lags_with_and_without_gaps_equal_the_slow_version(n_repetitions, step, mixed):
    rng = np.random.default_rng(n_repetitions)
    table = random_table(rng, (0.1, 0.25), n_orders=3)
    table = interleaved(rng, table, 2) if mixed else table
    response = 1e4 + random_response(rng, table, n_repetitions, rate=32.0, after=0.1)
    response[0, 1] = np.nan
    # The first and the last lags reach off the recording.
    lags = -0.13 + np.arange(round(15 / step)) * step / 32
    *curves, _ = oracle.cross_context(response, table, lags, "all", "any", set())
    design = xt.tci.Design.from_table(table)
    cc = response.tci.cross_context(design, lags=lags[[0, -1]], lag_step=step / 32)
    for name, expected in zip(CURVES, curves, strict=True):
        assert_allclose(cc[name], expected, atol=1e-10)


def test_a_response_to_the_current_segment_alone_reaches_the_ceiling():
    rng = np.random.default_rng(0)
    table = random_table(rng, [0.25], n_sources=20)
    level = dict(zip(table.source + table.source_onset.astype(str), rng.random(80), strict=True))
    levels = (table.source + table.source_onset.astype(str)).map(level).to_numpy()
    delayed = np.pad(np.repeat(levels.reshape(2, 1, -1), 25, axis=2), [(0, 0), (0, 0), (3, 30)])
    response = xr.DataArray(
        np.repeat(delayed, 2, axis=1),
        dims=("sequence", "repetition", "time"),
        coords={"time": np.arange(delayed.shape[2]) / 100},
    )
    cc = response.tci.cross_context(xt.tci.Design.from_table(table), lags=(0, 0.4)).squeeze()
    assert_allclose(cc.noise_ceiling, 1)
    assert_allclose(cc.lag[cc.cross_context > 0.99], np.arange(3, 28) / 100)


def test_excluded_times_count_as_not_recorded(response, design):
    cc = response.tci.cross_context(design, lags=LAGS, exclude_times=[(0, 0.5), (2, 2.25)])
    hidden = ((response.time >= 0) & (response.time <= 0.5)) | (abs(response.time - 2.125) <= 0.125)
    xr.testing.assert_equal(cc, response.where(~hidden).tci.cross_context(design, lags=LAGS))
    one = response.tci.cross_context(design, lags=LAGS, exclude_times=(0, 0.5))
    assert not one.equals(cc)


def test_padded_repetitions_equal_the_recorded_ones(response, design):
    response[0, :, 1] = np.nan
    cc = response.tci.cross_context(design, lags=LAGS)
    alone = response[:1, :, [0, 2, 3]].tci.cross_context(design, lags=LAGS)
    xr.testing.assert_allclose(cc.isel(electrode=[0]), alone)


def test_an_aborted_trial_counts_as_a_missing_one(response, design):
    aborted, missing = response.copy(), response.copy()
    aborted[:, 0, 2, 80:] = missing[:, 0, 2] = np.nan
    xr.testing.assert_allclose(
        *(r.tci.cross_context(design, lags=LAGS)[[*CURVES, "status"]] for r in (aborted, missing))
    )


def test_a_flat_repetition_is_left_out(response, design):
    flat = response.copy()
    flat[:, :, 3] = 0.1
    cc, without = (r.tci.cross_context(design, lags=LAGS) for r in (flat, response[:, :, :3]))
    xr.testing.assert_allclose(cc.drop_vars("bad_share"), without.drop_vars("bad_share"))
    assert (cc.bad_share == 0.25).all()


def test_a_repetition_that_is_flat_but_for_rounding_is_left_out():
    rng = np.random.default_rng(0)
    table = random_table(rng)
    response, design = random_response(rng, table), xt.tci.Design.from_table(table)
    response[:, 2] = 0.1 + np.spacing(0.1) * rng.integers(-2, 3, response[:, 2].shape)
    cc, without = (r.tci.cross_context(design, lags=LAGS) for r in (response, response[:, :2]))
    xr.testing.assert_allclose(cc[list(CURVES)], without[list(CURVES)])


def test_order_of_sequences_and_rows_does_not_matter():
    rng = np.random.default_rng(1)
    table = random_table(rng, n_orders=3)
    response = random_response(rng, table)
    expected = response.tci.cross_context(xt.tci.Design.from_table(table), lags=(0, 0.2))
    shuffled = xt.tci.Design.from_table(table.sample(frac=1, random_state=0))
    actual = response[rng.permutation(9)].tci.cross_context(shuffled, lags=(0, 0.2))
    xr.testing.assert_identical(actual, expected)


def test_numbered_sequences_match_their_text(response, design):
    numbers = {label: index + 1 for index, label in enumerate(design.sequences)}
    table = design.to_table().assign(sequence=lambda rows: rows.sequence.map(numbers))
    numbered = response.assign_coords(sequence=np.arange(1.0, 9)).isel(
        sequence=slice(None, None, -1)
    )
    xr.testing.assert_identical(
        numbered.tci.cross_context(xt.tci.Design.from_table(table), lags=LAGS),
        response.tci.cross_context(design, lags=LAGS),
    )


def test_lag_step_picks_lags(response, design):
    coarse = response.tci.cross_context(design, lags=LAGS, lag_step=0.05)
    fine = response.tci.cross_context(design, lags=LAGS)
    xr.testing.assert_allclose(coarse, fine.isel(lag=slice(None, None, 5)))
    assert fine.lag.values[[0, 7, -1]].tolist() == [0, 0.07, 0.5]


def test_repetitions_in_one_sequence_only_are_flagged(response, design):
    response[0, 1:] = np.nan
    cc = response.tci.cross_context(design, lags=LAGS)
    assert cc.status.values.tolist() == [Status.TOO_FEW_SEQUENCES, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contexts": "both"}, "'all', 'random', 'natural'"),
        ({"boundary": "noleft"}, "'not_left'"),
        ({"contexts": "random", "boundary": "neither"}, "Nothing is left to compare"),
        ({"exclude_sources": ["cat"]}, "'cat'.*'sound00'"),
        ({"exclude_times": (500, 2000)}, "none of the response"),
        ({"exclude_times": (-9, 9)}, "all of the response"),
        ({"lags": (0, 500)}, r"lags=\(0, 500\).*covers -0.2 to 5 s"),
        ({"lags": (-5, 0)}, "reach past"),
        ({"lags": (1, 0)}, "ends before it starts"),
        ({"lags": 3}, r"\(start, stop\)"),
        ({"lag_step": 0}, "above 0"),
    ],
)
def test_bad_options(response, design, options, message):
    with pytest.raises(ValueError, match=message):
        response.tci.cross_context(design, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.rename(repetition="rep"), r"\.rename\(\{'rep': 'repetition'\}\)"),
        (lambda r: r.isel(repetition=[0]), "two or more"),
        (lambda r: r.isel(sequence=slice(1, None)), "Only in the design: 'seg-62.5ms-order1'"),
        (lambda r: r.reindex(sequence=[*r.sequence.values, "x"]), "Only in the response: 'x'"),
        (lambda r: r.isel(sequence=[0, 0]), "more than once"),
        (lambda r: r[:, 1:].drop_vars("sequence"), "7 unlabelled"),
        (lambda r: r.isel(time=[]), "empty along 'time'"),
        (
            lambda r: r.assign_coords(time=r.time.copy(data=r.time.values * 1000)),
            "longer than the longest segments",
        ),
        (lambda r: r * 1j, "real numbers"),
        (lambda r: r.to_dataset(), "Pick one of its variables"),
        (lambda r: r.rename(electrode="lag"), r"\.rename\(\{'lag'"),
    ],
)
def test_bad_responses(response, design, change, message):
    with pytest.raises(ValueError, match=message):
        xt.tci.cross_context(change(response), design)


def test_a_table_is_not_a_design(response, design):
    with pytest.raises(ValueError, match="from_table"):
        response.tci.cross_context(design.to_table())


def test_segment_aligned_matrices_equal_the_slow_version():
    rng = np.random.default_rng(2)
    table = random_table(rng, [0.1, 0.25])
    response = random_response(rng, table, rate=32.0, after=-0.1)
    matrices = response.tci.segment_aligned(xt.tci.Design.from_table(table), 0.1, lags=(0, 0.25))
    assert matrices.dims == ("repetition", "context", "segment", "lag")
    assert matrices.context_type.values.tolist() == ["random"] * 2 + ["natural"] * 2
    n_split = 0
    for matrix in matrices.stack(cell=("context", "segment")).transpose("cell", ...):
        label, source = matrix.context.item(), matrix.segment_source.item()
        rows = oracle.rows_of(table, label)
        heard = oracle.where_heard(rows, source, matrix.segment_source_onset.item(), 0.1)
        if heard is None:
            n_split += 1
            assert matrix.isnull().all()
        else:
            expected = oracle.aligned(response, heard[:1], matrix.lag.values)[:, 0]
            assert_allclose(matrix, expected, atol=1e-12, equal_nan=True)
    assert n_split == 6


def test_segment_aligned_names_the_durations(response, design):
    with pytest.raises(ValueError, match=r"0\.0625, 0\.125"):
        response.tci.segment_aligned(design, 125)
