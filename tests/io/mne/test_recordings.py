"""Files read lazily with MNE's values, and damaged ones are refused."""

import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys

import edfio
import mne
import numpy as np
import pybv
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import xtimescale as xt
from xtimescale import annotations, from_mne, read_recording, to_mne

VALUES = np.random.default_rng(0).normal(size=(3, 2000)) * 1e-5


def preloaded(path, **options):
    return mne.io.read_raw(path, preload=True, verbose="error", **options)


def write_edf(path, rates=(200, 200, 200), units=("uV",) * 3, marks=None, labels="ABC"):
    bdf = path.suffix == ".bdf"
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(values[: 10 * rate] * 1e6, rate, label=label, physical_dimension=unit)
        for values, rate, label, unit in zip(VALUES, rates, labels, units, strict=True)
    ]
    file(signals, annotations=marks).write(path)
    return path


def write(folder, suffix):
    """Write 10 s of simulated data, and return the file to open and the one with the samples."""
    path = folder / f"simulated_raw{suffix}"
    if suffix in (".edf", ".bdf"):
        write_edf(path)
    elif suffix == ".vhdr":
        pybv.write_brainvision(
            data=VALUES,
            sfreq=200,
            ch_names=list("ABC"),
            fname_base=path.stem,
            folder_out=folder,
            events=np.array([[100, 1], [1900, 2]]),
        )
        return path, path.with_suffix(".eeg")
    elif suffix == ".set":
        samples = path.with_suffix(".fdt")
        (VALUES.T * 1e6).astype("<f4").tofile(samples)
        places = np.array([(name,) for name in "ABC"], dtype=[("labels", object)])
        fields = {"nbchan": 3, "pnts": 2000, "trials": 1, "srate": 200.0, "event": []}
        scipy.io.savemat(path, {"EEG": {**fields, "data": samples.name, "chanlocs": places}})
        return path, samples
    else:
        info = mne.create_info(list("ABC"), 200, "eeg")
        mne.io.RawArray(VALUES, info, first_samp=300, verbose="error").save(path, verbose="error")
    return path, path


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


@pytest.fixture(params=[".edf", ".bdf", ".vhdr", ".set", ".fif"])
def files(request, tmp_path):
    return write(tmp_path, request.param)


def test_lazy_values_are_mnes(files, no_compute, capsys):
    with no_compute():
        data = read_recording(files[0], chunks={"time": 333})
    assert data.chunks == ((3,), (333,) * 6 + (2,))
    values = data.values
    assert capsys.readouterr() == ("", "")
    expected = preloaded(files[0]).get_data()
    assert_array_equal(values, expected)
    for rows in (1, slice(None, None, -1), [2, 0, 2], slice(0)):
        for columns in (700, slice(5, 1500, 7), slice(900, 100, -3), [1999, 3], slice(0)):
            assert_array_equal(data[rows, columns], expected[rows][..., columns])
    assert isinstance(read_recording(files[0], chunks=None).data, np.ndarray)
    assert str(files[0].parent) not in str(data.attrs)


@pytest.mark.parametrize("fraction", [0.5, 0.777])
def test_truncated_files_are_refused_unless_allowed(files, fraction):
    path, samples = files
    expected = preloaded(path).get_data()
    cut(samples, int(samples.stat().st_size * fraction))
    with pytest.raises(xt.InputError, match=f"{path.name} is truncated.*allow_truncated=True"):
        read_recording(path)
    data = read_recording(path, allow_truncated=True)
    assert 2000 * fraction - 300 < data.sizes["time"] <= 2000 * fraction
    assert_array_equal(data, expected[:, : data.sizes["time"]])


@pytest.mark.parametrize("allow", [False, True])
@pytest.mark.parametrize("content", [b"", b"time,A\n0,1\n" * 99, 100])
def test_empty_foreign_and_headless_files_are_named(files, content, allow):
    path = files[0]
    path.write_bytes(path.read_bytes()[:content] if content == 100 else content)
    with pytest.raises(xt.InputError, match=path.name):
        read_recording(path, allow_truncated=allow)


def test_missing_files_are_named(files):
    path, samples = files
    data = read_recording(path)
    cut(samples, 0)
    with pytest.raises(xt.InputError, match=f"{samples.name} has changed"):
        data.compute()
    with pytest.raises(xt.InputError, match=f"{path.name}.*empty"):
        read_recording(path)
    samples.unlink()
    for action in (data.compute, lambda: read_recording(path)):
        with pytest.raises(xt.InputError, match=samples.name) as caught:
            action()
        assert isinstance(caught.value, FileNotFoundError)


def test_fif_cut_anywhere_never_gives_zeros(tmp_path):
    path, _ = write(tmp_path, ".fif")
    whole, expected = path.read_bytes(), preloaded(path).get_data()
    buffer = whole.rindex((300).to_bytes(4) + (4).to_bytes(4))
    for size in (buffer, buffer + 8, buffer + 16, buffer + 28):
        path.write_bytes(whole[:size])
        with pytest.raises(xt.InputError, match="truncated"):
            read_recording(path)
        assert_array_equal(read_recording(path, allow_truncated=True), expected[:, :1800])


def test_a_missing_part_of_a_split_fif_is_a_truncation(tmp_path):
    raw = mne.io.RawArray(np.ones((4, 99_000)), mne.create_info(4, 1000), verbose="error")
    first, second = raw.save(tmp_path / "long_raw.fif", split_size=2_000_000, verbose="error")
    assert read_recording(first).sum() == 4 * 99_000
    second.unlink()
    with pytest.raises(xt.InputError, match="truncated"):
        read_recording(first)


def test_mislabelled_files_are_explained(tmp_path):
    shutil.copy(write(tmp_path, ".bdf")[0], tmp_path / "wrong.edf")
    with pytest.raises(xt.InputError, match=r"wrong\.edf holds BDF data"):
        read_recording(tmp_path / "wrong.edf")
    with pytest.raises(xt.InputError, match=r"Read simulated_raw\.vhdr"):
        read_recording(write(tmp_path, ".vhdr")[1])
    mne.write_events(tmp_path / "x-eve.fif", np.array([[1, 0, 1]]))
    with pytest.raises(xt.InputError, match="holds no recording"):
        read_recording(tmp_path / "x-eve.fif")
    path, samples = write(tmp_path, ".set")
    samples.write_bytes(samples.read_bytes() * 2)
    with pytest.raises(xt.InputError, match="do not belong together"):
        read_recording(path)
    with pytest.raises(xt.InputError, match="options exlude"):
        read_recording(write(tmp_path, ".edf")[0], exlude=["A"])


def test_brainvision_stored_by_channel_cannot_be_read_in_part(tmp_path):
    path, samples = write(tmp_path, ".vhdr")
    header = path.read_text("utf-8").replace("=MULTIPLEXED\n", "=VECTORIZED\nDataPoints=2000\n")
    path.write_text(header, "utf-8")
    cut(samples, 12 * 1950)
    with pytest.raises(xt.InputError, match=r"1950 of the 2000.*channel after channel"):
        read_recording(path, allow_truncated=True)


def test_an_edf_that_was_not_closed(tmp_path):
    path = write_edf(tmp_path / "open.edf")
    whole = path.read_bytes()
    path.write_bytes(whole[:236] + b"-1      " + whole[244:])
    with pytest.raises(xt.InputError, match="header was not completed"):
        read_recording(path)
    assert read_recording(path, allow_truncated=True).sizes["time"] == 2000


def test_units_that_mne_does_not_convert_are_not_called_volts(tmp_path):
    path = write_edf(tmp_path / "units.edf", units=("uV", "%", "nV"))
    data = read_recording(path)
    assert (data.unit.values.tolist(), data.units) == (["V", "%", "nV"], "mixed")
    assert_allclose(to_mne(data).get_data("C")[0], VALUES[2] / 1000, atol=1e-11)
    assert read_recording(path, exclude=["B", "C"]).units == "V"


@pytest.mark.filterwarnings("ignore:.*reads it as trigger codes")
@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("last", ["C", "Status"])
def test_mixed_rates_do_not_depend_on_chunks(tmp_path, suffix, last):
    path = write_edf(tmp_path / f"mixed{suffix}", (100, 200, 50), labels=["A", "B", last])
    expected = preloaded(path)
    for chunks in ({"time": 77}, {"time": 700, "electrode": 1}, None):
        assert_array_equal(read_recording(path, chunks=chunks), expected.get_data())
    raw = mne.io.read_raw(path, verbose="error").crop(2.5, 7).pick([last, "A"])
    data = from_mne(raw, chunks={"time": 123})
    assert_array_equal(data, expected.get_data([last, "A"], 500, 1401))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system cannot fork")
@pytest.mark.filterwarnings("ignore:This process.*multi-threaded")
def test_forked_children_do_not_move_one_another_in_the_upsampled_channels(tmp_path):
    path = write_edf(tmp_path / "mixed.edf", (100, 200, 50))
    data, expected = read_recording(path, chunks={"time": 10}), preloaded(path).get_data()

    def check():
        assert_array_equal(data.compute(scheduler="synchronous"), expected)

    check()
    children = [multiprocessing.get_context("fork").Process(target=check) for _ in range(4)]
    for child in children:
        child.start()
    for child in children:
        child.join(60)
    assert [child.exitcode for child in children] == [0] * 4


def test_projectors_apply_to_lazy_mixed_rates(tmp_path):
    path = write_edf(tmp_path / "mixed.edf", (100, 200, 200))
    with mne.use_log_level("error"):
        lazy, eager = (
            raw.set_eeg_reference(projection=True).apply_proj()
            for raw in (mne.io.read_raw(path), preloaded(path))
        )
    assert_allclose(from_mne(lazy, chunks={"time": 300})[1], eager.get_data()[1], atol=1e-18)


def with_stamps(path, stamps):
    """Write an EDF+D file whose records start at these times, with an event in the last."""
    marks = [edfio.EdfAnnotation(9.5, None, "event" + "x" * 20)]
    content = bytearray(write_edf(path, marks=marks).read_bytes().replace(b"EDF+C", b"EDF+D"))
    size = (len(content) - 1280) // 10
    for record, stamp in enumerate(stamps):
        text = f"+{stamp}\x14\x14\0" + (f"+{stamp + 0.5}\x14event\x14\0" if record == 9 else "")
        start = 1280 + record * size
        content[start + 1200 : start + size] = text.encode().ljust(size - 1200, b"\0")
    path.write_bytes(content)
    return path


def test_gaps_of_discontinuous_edf_are_nan(tmp_path):
    path = with_stamps(tmp_path / "gaps.edf", 0.25 + np.r_[0:4, 6.5:12.5])
    with pytest.warns(xt.DataWarning, match="2.5 s not recorded, first at 4 s"):
        data = read_recording(path, chunks={"time": 170})
    joined = preloaded(path).get_data()
    assert_array_equal(
        data, np.hstack([joined[:, :800], np.full((3, 500), np.nan), joined[:, 800:]])
    )
    assert annotations(data).values.tolist() == [[4, 2.5, "BAD_ACQ_SKIP"], [12, 0, "event"]]
    with pytest.warns(xt.DataWarning, match="Use read_recording"):
        from_mne(preloaded(path))
    with pytest.raises(xt.InputError, match="record 5 starts before"):
        read_recording(with_stamps(path, np.r_[0:4, 3:9]))
    assert_array_equal(read_recording(with_stamps(path, np.arange(10))), joined)


def test_a_lazy_array_ignores_later_changes_to_its_raw(tmp_path):
    raw = mne.io.read_raw(write(tmp_path, ".fif")[0], verbose="error")
    data, expected = from_mne(raw), raw.get_data()
    assert not raw.preload
    raw.crop(1, 2).pick(["B"]).load_data(verbose="error").apply_function(lambda x: abs(x))
    assert_array_equal(data, expected)
    assert data.time[0] == 1.5


def test_default_chunks_and_the_graph(tmp_path, monkeypatch):
    signals = [edfio.EdfSignal(np.zeros(70 * 1024), 1024, label=f"A{n}") for n in range(128)]
    edfio.Edf(signals).write(tmp_path / "wide.edf")
    data = read_recording(tmp_path / "wide.edf")
    assert data.chunks == ((128,), (32 * 1024, 32 * 1024, 6 * 1024))
    graph = dict(read_recording(tmp_path / "wide.edf", chunks={"time": 1024}).data.dask)
    assert sum(len(pickle.dumps(task)) > 5000 for task in graph.values()) == 1

    asked, read = [], mne.io.BaseRaw.get_data
    monkeypatch.setattr(
        mne.io.BaseRaw, "get_data", lambda raw, *args: asked.append(args[0]) or read(raw, *args)
    )
    data.sel(electrode="A5").compute()
    assert [rows.tolist() for rows in asked] == [[5]] * 3


@pytest.mark.slow
def test_worker_processes_read_the_file(tmp_path, client, monkeypatch):
    write_edf(tmp_path / "mixed.edf", (100, 200, 200))
    write(tmp_path, ".fif")
    monkeypatch.chdir(tmp_path)
    for name in ("mixed.edf", "simulated_raw.fif"):
        data = from_mne(mne.io.read_raw(name, verbose="error"), chunks={"time": 450})
        assert_array_equal(data.compute(), preloaded(name).get_data())


def test_brainvision_data_that_end_within_a_sample(tmp_path):
    header = write(tmp_path, ".vhdr")[0]
    whole = read_recording(header, chunks=None)
    with header.with_suffix(".eeg").open("ab") as samples:
        samples.write(bytes(4))
    with pytest.raises(xt.InputError, match="ends in the middle of a sample"):
        read_recording(header)
    assert_array_equal(read_recording(header, allow_truncated=True), whole)


def test_a_lazy_recording_saves(tmp_path):
    data = read_recording(write(tmp_path, ".vhdr")[0], chunks={"time": 450})
    data.to_zarr(tmp_path / "plain.zarr", consolidated=False)
    xt.save(data, tmp_path / "saved.nc")
    assert xt.open(tmp_path / "saved.nc").identical(data)
    assert annotations(xt.open(tmp_path / "saved.nc")).onset.tolist() == [0.5, 9.5]


def test_epochs_and_averages_in_fif(tmp_path):
    with mne.use_log_level("error"):
        raw = preloaded(write(tmp_path, ".fif")[0])
        epochs = mne.Epochs(raw, np.array([[500, 0, 1], [900, 0, 2]]), {"a": 1, "b": 2})
        epochs.save(tmp_path / "x-epo.fif", fmt="double")
        mne.write_evokeds(tmp_path / "x-ave.fif", epochs.average(by_event_type=True))
    data = read_recording(tmp_path / "x-epo.fif")
    assert_allclose(data, epochs.get_data())
    assert data.onset.values.tolist() == [2.5, 4.5]
    averages = read_recording(tmp_path / "x-ave.fif")
    assert averages.condition.values.tolist() == ["a", "b"]
    assert_allclose(averages, data, rtol=1e-6)
    assert read_recording(tmp_path / "x-ave.fif", condition="b").dims == ("electrode", "time")
    for path in (tmp_path / "x-epo.fif", tmp_path / "x-ave.fif"):
        for fraction in (0.9, 0.6):
            cut(path, int(path.stat().st_size * fraction))
            with pytest.raises(xt.InputError, match=f"{path.name} is truncated"):
                read_recording(path, allow_truncated=True)


@pytest.mark.parametrize(
    "name",
    [
        "edf/MB0400FU.EDF",
        "edf/chtypes_edf.edf",
        "edf/test_uneven_samp.edf",
        "brainvision/test.vhdr",
        "eeglab/test_raw.set",
        "fif/sample_ecog_ieeg.fif",
    ],
)
def test_real_files_have_mnes_values(shared, name, tmp_path):
    path = shared(f"data/formats/{name}")
    raw, data = preloaded(path), read_recording(path, chunks={"time": 777})
    assert_array_equal(data, raw.get_data())
    assert_allclose(data.time, raw.first_time + raw.times)
    assert annotations(data).label.tolist() == list(raw.annotations.description)
    back = to_mne(data)
    for channel in np.array(raw.info["chs"])[data.unit == "S"]:
        # MNE converts these to siemens, and then forgets the unit.
        channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_S
    assert mne.utils.object_diff(back.info["chs"], raw.info["chs"]) == ""
    assert_allclose(back.annotations.onset, raw.annotations.onset, atol=1e-6)
    back.save(tmp_path / "back_raw.fif", verbose="error")


@pytest.mark.slow
def test_real_conditions(shared, tmp_path):
    path = shared("data/source-space/test-ave.fif.gz")
    data = read_recording(path)
    assert data.dims == ("condition", "electrode", "time")
    for evoked in mne.read_evokeds(path, verbose="error"):
        back = to_mne(data.sel(condition=evoked.comment))
        assert_array_equal(back.data, evoked.data)
        assert (back.nave, back.comment) == (evoked.nave, evoked.comment)
    back.save(tmp_path / "back-ave.fif", verbose="error")
    (tmp_path / path.name).write_bytes(path.read_bytes()[:500_000])
    with pytest.raises(xt.InputError, match="truncated"):
        read_recording(tmp_path / path.name)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("a.nwb", "xt.read_nwb"),
        ("a.mat", "xt.read_cnd"),
        ("a.15.58.csv", "xt.read_signal_table"),
        ("a.WAV", "xt.read_audio"),
        ("a.TextGrid", "xt.read_textgrid"),
        ("a.nc", "xt.open"),
        ("a.fdt", "the .set file"),
        ("dataset_description.json", "xt.read_bids"),
    ],
)
def test_the_right_reader_is_named(tmp_path, name, advice):
    (tmp_path / name).write_text("content")
    with pytest.raises(xt.InputError, match=advice):
        read_recording(tmp_path if name.endswith(".json") else tmp_path / name)


def test_a_marker_file_that_breaks_off_is_refused(tmp_path):
    pybv.write_brainvision(
        data=VALUES,
        sfreq=200,
        ch_names=list("ABC"),
        fname_base="a",
        folder_out=tmp_path,
        events=np.array([[100, 1], [1500, 2]]),
    )
    header, markers = tmp_path / "a.vhdr", tmp_path / "a.vmrk"
    whole = markers.read_bytes().rstrip()
    markers.write_bytes(whole)
    assert annotations(read_recording(header)).onset.tolist() == [0.5, 7.5]
    for size in (0, len(whole) // 2, whole.rindex(b"Mk") + 2):
        markers.write_bytes(whole[:size])
        with pytest.raises(xt.InputError, match=r"a\.vmrk breaks off"):
            read_recording(header)
    assert annotations(read_recording(header, allow_truncated=True)).onset.tolist() == [0.5]


@pytest.mark.slow
def test_mne_is_not_loaded_until_a_reader_is_called():
    script = "import sys, xtimescale as xt; xt.open, xt.read_recording; print('mne' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "False"
