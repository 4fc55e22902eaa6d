"""One small writer for each format that can mark a bad span or a join.

Each takes (channel, time) values in microvolts, `bad=(start, stop)` in samples and `join`, the
first sample after it. `xt.read_recording` gives an array of the same shape, with the channels A1,
A2 and so on. Formats of whole numbers count in `STEP` microvolts, and saturate. Where the bad span
is unrecorded time, its samples are left out. EDF gaps, EDF joins and FIF skips fall between
records, which are made as short as that needs.
"""

import math
import struct
from itertools import pairwise

import mne
import numpy as np
import scipy.io

STEP = 1 / 16


def names_of(values):
    return [f"A{row + 1}" for row in range(len(values))]


def counts(microvolts, bits=16):
    top = 2 ** (bits - 1)
    return np.clip(np.rint(np.asarray(microvolts) / STEP), -top, top - 1).astype("<i4")


def write_fif(folder, microvolts, rate, *, bad=None, join=None):
    raw = _raw(microvolts, rate)
    if bad:
        raw.annotations.append(bad[0] / rate, (bad[1] - bad[0]) / rate, "BAD_movement")
    if join:
        raw.annotations.append([join / rate] * 2, [0, 0], ["BAD boundary", "EDGE boundary"])
    raw.save(folder / "simulated_raw.fif", fmt="double", verbose="error")
    return folder / "simulated_raw.fif"


def write_fif_skip(folder, microvolts, rate, *, bad=None, join=None, first_samp=0):
    raw, path = _raw(microvolts, rate, first_samp), folder / "simulated_raw.fif"
    if bad:
        raw.set_annotations(mne.Annotations(bad[0] / rate, np.ptp(bad) / rate, "BAD_ACQ_SKIP"))
    buffer = math.gcd(raw.n_times, *bad or ())
    raw.save(path, fmt="double", buffer_size_sec=(buffer - 0.01) / rate, verbose="error")
    # As in an amplifier's file, only the skip itself is left to tell of it.
    annotations, unknown = (struct.pack(">4i", 3, 4, 0, block) for block in (3810, 3899))
    path.write_bytes(path.read_bytes().replace(annotations, unknown))
    return path


def _raw(microvolts, rate, first_samp=0):
    info = mne.create_info(names_of(microvolts), rate, "eeg")
    return mne.io.RawArray(np.asarray(microvolts) * 1e-6, info, first_samp, verbose="error")


def write_brainvision(folder, microvolts, rate, *, bad=None, join=None):
    markers = ["New Segment,,1,1,0,20010101000000000000"]
    markers += [f"Bad Interval,UserDefined,{bad[0] + 1},{bad[1] - bad[0]},0"] if bad else []
    markers += [f"New Segment,,{join + 1},1,0,20010101010000000000"] if join else []
    return brainvision(folder / "simulated", microvolts, 1e6 / rate, markers)


def brainvision(stem, microvolts, interval, markers=(), *, inner=None):
    """Write three files, of which the header calls the other two `inner`."""
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={inner or stem.name}.eeg"]
    header = [
        *["Brain Vision Data Exchange Header File Version 1.0", *common],
        *[f"MarkerFile={inner or stem.name}.vmrk", "DataFormat=BINARY"],
        *["DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(microvolts)}"],
        *[f"SamplingInterval={interval}", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"],
        "[Channel Infos]",
        *[f"Ch{name[1:]}={name},,1,µV" for name in names_of(microvolts)],
    ]
    listed = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    listed += [f"Mk{number}={text}" for number, text in enumerate(markers, start=1)]
    for suffix, lines in ((".vhdr", header), (".vmrk", listed)):
        stem.with_suffix(suffix).write_text("\n".join([*lines, ""]), "utf-8")
    np.asarray(microvolts, "<f4").T.tofile(stem.with_suffix(".eeg"))
    return stem.with_suffix(".vhdr")


def write_eeglab(folder, microvolts, rate, *, bad=None, join=None, boundary="boundary"):
    events = [("BAD_movement", bad[0] + 1.0, float(bad[1] - bad[0]))] if bad else []
    # A boundary lies between two samples, and its duration is what was cut out there.
    events += [(boundary, join + 0.5, 3.0 * rate)] if join else []
    np.asarray(microvolts, "<f4").T.tofile(folder / "simulated.fdt")
    fields = {
        "nbchan": len(microvolts),
        "pnts": np.shape(microvolts)[1],
        "trials": 1,
        "srate": float(rate),
        "data": "simulated.fdt",
        "chanlocs": np.array([(name,) for name in names_of(microvolts)], [("labels", object)]),
        "event": np.array(events, [(key, object) for key in ("type", "latency", "duration")]),
    }
    scipy.io.savemat(folder / "simulated.set", {"EEG": fields})
    return folder / "simulated.set"


def edf(path, signals, per_record, rate, notes=None, kind="C"):
    """Write EDF or BDF. `signals` maps labels to whole numbers; `notes` is text by record."""
    width, family = (3, "BDF") if path.suffix == ".bdf" else (2, "EDF")
    top, n_records = 2 ** (8 * width - 1), len(next(iter(signals.values()))) // per_record
    rows, parts = [], []
    for label, values in signals.items():
        unit, step = ("Boolean", 1) if label == "Status" else ("uV", STEP)
        # A symmetric range has a step that eight characters state exactly.
        digital = top - 16 if step != 1 else top - 1
        limits = [f"{limit:.0f}" for limit in (-digital * step, digital * step, -digital, digital)]
        rows.append((label, "", unit, *limits, "", per_record, ""))
        stored = np.ascontiguousarray(values, "<i4").view("u1").reshape(-1, 4)[:, :width]
        parts.append(stored.reshape(n_records, -1))
    if notes:
        size = max(len(note.encode()) for note in notes) // width + 1
        rows.append((f"{family} Annotations", "", "", -1, 1, -top, top - 1, "", size, ""))
        text = b"".join(note.encode().ljust(size * width, b"\0") for note in notes)
        parts.append(np.frombuffer(text, "u1").reshape(n_records, -1))
    fields = [("X X X X", 80), ("Startdate X X X X", 80), ("01.01.01", 8), ("00.00.00", 8)]
    fields += [(256 * (len(rows) + 1), 8), (f"{family}+{kind}" if notes else "", 44)]
    fields += [(n_records, 8), (f"{per_record / rate:.8f}"[:8], 8), (len(rows), 4)]
    for column, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(row[column], size) for row in rows]
    header = "".join(str(text).ljust(size) for text, size in fields).encode()
    start = b"\xffBIOSEMI" if width == 3 else b"0       "
    path.write_bytes(start + header + np.hstack(parts).tobytes())
    return path


def stamped(stamps):
    return [f"+{stamp}\x14\x14\0" for stamp in stamps]


def _signals(microvolts, bits=16):
    return dict(zip(names_of(microvolts), counts(microvolts, bits), strict=True))


def _record(microvolts, rate, *edges):
    return math.gcd(np.shape(microvolts)[1], round(rate), *edges)


def write_edf(folder, microvolts, rate, *, bad=None, join=None):
    """The join is a clock that was set back by one record."""
    record = _record(microvolts, rate, join or 0)
    starts = np.arange(0, np.shape(microvolts)[1], record)

    def clock(sample):
        return np.round((sample - record * (sample >= (join or np.inf))) / rate, 9)

    notes = stamped(clock(starts))
    if bad:
        onset, duration = clock(bad[0]), (bad[1] - bad[0]) / rate
        notes[bad[0] // record] += f"+{onset}\x15{duration}\x14BAD_movement\x14\0"
    return edf(folder / "simulated.edf", _signals(microvolts), record, rate, notes)


def write_edf_gap(folder, microvolts, rate, *, bad=None, join=None, kind="D"):
    record = _record(microvolts, rate, *bad or ())
    kept = np.delete(np.arange(np.shape(microvolts)[1]), slice(*bad or (0,)))
    signals, notes = _signals(np.asarray(microvolts)[:, kept]), stamped(kept[::record] / rate)
    return edf(folder / "simulated.edf", signals, record, rate, notes, kind)


def write_biosemi(folder, microvolts, rate, *, bad=None, join=None):
    """The file has one more channel, Status."""
    status = np.full(np.shape(microvolts)[1], 1 << 20)
    for start in (0, join or 0):
        status[start : start + 5] |= 1 << 16
    signals = {**_signals(microvolts, 24), "Status": status}
    return edf(folder / "simulated.bdf", signals, _record(microvolts, rate), rate)


def write_persyst(folder, microvolts, rate, *, bad=None, join=None, times=None):
    times = times or {0: 3600.0, **({join: 3660 + join / rate} if join else {})}
    lines = [
        *["[FileInfo]", "File=simulated.dat", "FileType=Interleaved", f"SamplingRate={rate}"],
        *["HeaderLength=0", f"Calibration={STEP}", f"WaveformCount={len(microvolts)}"],
        *["DataType=7", "[Patient]", "Sex=", "Hand=", "BirthDate=01/01/80", "TestDate=2001.01.01"],
        *["TestTime=01:00:00", "[ChannelMap]"],
        *[f"{name}={name[1:]}" for name in names_of(microvolts)],
        *["[SampleTimes]", *[f"{sample}={time}" for sample, time in times.items()], "[Comments]"],
        *([f"{bad[0] / rate},{(bad[1] - bad[0]) / rate},0,100,BAD_movement"] if bad else []),
    ]
    (folder / "simulated.lay").write_text("\n".join([*lines, ""]))
    counts(microvolts, 32).T.tofile(folder / "simulated.dat")
    return folder / "simulated.lay"


def write_egi(folder, microvolts, rate, *, bad=None, join=None, whole=False):
    """The file has one more channel, epoc, and calls the others E1, E2 and so on."""
    size = np.shape(microvolts)[1]
    epochs = np.isin(np.arange(size), [0, join or 0])
    version, dtype, bits, span = (2, ">i2", 16, 4096) if whole else (4, ">f4", 0, 0)
    header = struct.pack(">i6hi", version, 2001, 1, 1, 0, 0, 0, 0)
    header += struct.pack(">5hih", round(rate), len(microvolts), 1, bits, span, size, 1)
    frames = np.vstack([counts(microvolts) if whole else microvolts, epochs]).T.astype(dtype)
    (folder / "simulated.raw").write_bytes(header + b"epoc" + frames.tobytes())
    return folder / "simulated.raw"


def _stamps(size, rate, bad, join):
    """Return the samples that are recorded, and the times that a clock gives them."""
    kept = np.delete(np.arange(size), slice(*bad or (0,)))
    return kept, 5000 + kept / rate - 1000.0 * (kept >= (join or size))


def _neuralynx_header(kind, **fields):
    lines = ["######## Neuralynx Data File Header", f"-FileType {kind}", "-FileVersion 3.4"]
    lines += ["-TimeCreated 2001/01/01 00:00:00", "-TimeClosed 2001/01/01 01:00:00"]
    lines += ['-ApplicationName Cheetah "6.4.1"', "-AcquisitionSystem AcqSystem1 DigitalLynxSX"]
    lines += [f"-{key} {value}" for key, value in fields.items()]
    return "\r\n".join([*lines, ""]).encode().ljust(16384, b"\0")


def ncs(path, values, rate, stamps, breaks=(), **fields):
    """Write one channel in records of 512 samples, which end early at each of the `breaks`."""
    edges = [0, *sorted(breaks), len(values)]
    usual = {"AcqEntName": path.stem, "NumADChannels": 1, "ADChannel": path.stem[1:]}
    usual |= {"SamplingFrequency": rate, "ADBitVolts": f"{STEP * 1e-6:.12f}", "InputRange": 2048}
    usual |= {"DSPLowCutFilterEnabled": True, "DspLowCutFrequency": 0.1, "InputInverted": False}
    usual |= {"DSPHighCutFilterEnabled": True, "DspHighCutFrequency": rate / 4}
    content = _neuralynx_header("NCS", **usual | fields)
    for first, last in pairwise(edges):
        for start in range(first, last, 512):
            part = values[start : min(start + 512, last)].astype("<i2")
            content += struct.pack("<Q3I", round(stamps[start] * 1e6), 0, round(rate), part.size)
            content += part.tobytes().ljust(1024, b"\x55")
    path.write_bytes(content)
    return path


def nev(path, events):
    """Write (seconds, code, text) events."""
    content = _neuralynx_header("Event", AcqEntName="Events")
    for time, code, text in events:
        content += struct.pack("<6xQ2h38x128s", round(time * 1e6), 11, code, text.encode())
    path.write_bytes(content)


def write_neuralynx(folder, microvolts, rate, *, bad=None, join=None):
    """The bad span is a gap, and the join a clock that was set back."""
    kept, stamps = _stamps(np.shape(microvolts)[1], rate, bad, join)
    breaks = np.flatnonzero(abs(np.diff(stamps) * rate - 1) > 0.5) + 1
    (folder / "session").mkdir()
    for name, values in _signals(microvolts).items():
        ncs(folder / "session" / f"{name}.ncs", values[kept], rate, stamps, breaks)
    return folder / "session"


def xdf(path, *streams, closed=True):
    """Write streams: dicts of name, type, rate, stamps, values, and maybe channels and offsets."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def text(value):
        return struct.pack("<BI", 4, len(value.encode())) + value.encode()

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, stream in enumerate(streams, start=1):
        own, values = struct.pack("<I", number), np.atleast_2d(stream["values"])
        is_text = values.dtype.kind == "U"
        described = "".join(
            "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>".format(*channel)
            for channel in stream.get("channels", ())
        )
        header = (
            f"<info><name>{stream['name']}</name><type>{stream['type']}</type>"
            f"<channel_count>{len(values)}</channel_count>"
            f"<nominal_srate>{stream['rate']}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc>{described and f'<channels>{described}</channels>'}</desc></info>"
        )
        parts.append(chunk(2, own + header.encode()))
        samples = [
            struct.pack("<Bd", 8, stamp)
            + (b"".join(map(text, sample)) if is_text else sample.astype("<f8").tobytes())
            for stamp, sample in zip(stream["stamps"], values.T, strict=True)
        ]
        for start in range(0, len(samples), 100):
            some = samples[start : start + 100]
            parts.append(chunk(3, own + struct.pack("<BI", 4, len(some)) + b"".join(some)))
        parts += [chunk(4, own + struct.pack("<2d", *pair)) for pair in stream.get("offsets", ())]
        footer = f"<info><sample_count>{len(samples)}</sample_count></info>"
        parts += [chunk(6, own + footer.encode())] * closed
    path.write_bytes(b"".join(parts))
    return path


def eeg_stream(microvolts, rate, stamps, **more):
    channels = [(name, "EEG", "microvolts") for name in names_of(microvolts)]
    stream = {"name": "amplifier", "type": "EEG", "rate": rate, "channels": channels}
    return stream | {"stamps": stamps, "values": microvolts} | more


def write_xdf(folder, microvolts, rate, *, bad=None, join=None):
    """The bad span is a gap, and the join a clock that was set back."""
    kept, stamps = _stamps(np.shape(microvolts)[1], rate, bad, join)
    return xdf(folder / "simulated.xdf", eeg_stream(np.asarray(microvolts)[:, kept], rate, stamps))


FORMATS = {
    "fif": (write_fif, {"bad", "join"}),
    "fif_skip": (write_fif_skip, {"bad"}),
    "brainvision": (write_brainvision, {"bad", "join"}),
    "eeglab": (write_eeglab, {"bad", "join"}),
    "edf": (write_edf, {"bad", "join"}),
    "edf_gap": (write_edf_gap, {"bad"}),
    "biosemi": (write_biosemi, {"join"}),
    "persyst": (write_persyst, {"bad", "join"}),
    "egi": (write_egi, {"join"}),
    "neuralynx": (write_neuralynx, {"bad", "join"}),
    "xdf": (write_xdf, {"bad", "join"}),
}


def bad_samples(data):
    return np.flatnonzero(data.bad_span.values).tolist()


def joins(data):
    return (np.flatnonzero(np.diff(data.recording_part.values)) + 1).tolist()
