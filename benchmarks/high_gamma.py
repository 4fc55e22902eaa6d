"""High gamma from simulated EDF files at 1,024 Hz: speed against MNE, and memory against length.

Run with `python -m benchmarks.high_gamma` on an idle machine. It fails if a target is missed.

The race is on 128 channels. The growth of memory is measured on 8, in the same chunks of time. The
time stamps and the graph are then as large as for 128, and the memory that they are compared with
is smaller. Add `full` to measure it on 128, which needs 11 GB of temporary disk space.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import edfio
import numpy as np
from dask.system import CPU_COUNT

from benchmarks.measuring import (
    core_counts,
    duration,
    faster,
    floor,
    machine,
    on_cores,
    peak_memory,
    report,
    seconds,
    verdict,
)

N_CHANNELS, FEW_CHANNELS, RATE, RACE_MINUTES = 128, 8, 1024, 20
# What `read_recording` chooses for 128 channels.
CHUNKS = {"time": 32 * RATE}


def write_edf(path: Path, n_channels: int, minutes: int) -> Path:
    """Write one minute of noise over and over, so that the file is never in memory."""
    noise = np.random.default_rng(0).normal(0, 50, (n_channels, 60 * RATE))
    signals = [
        edfio.EdfSignal(trace, RATE, label=f"A{index + 1}", physical_dimension="uV")
        for index, trace in enumerate(noise)
    ]
    minute, header_size = edfio.Edf(signals).to_bytes(), 256 * (n_channels + 1)
    n_records = f"{60 * minutes:<8}".encode()
    with path.open("wb") as file:
        file.write(minute[:236] + n_records + minute[244:header_size])
        for _ in range(minutes):
            file.write(minute[header_size:])
    return path


def ours(path: Path, _cores: int, *, cleaned: bool) -> None:
    import xtimescale as xt

    # The recording keeps its name, and so its time stamps, as it does in a user's script.
    recording = xt.read_recording(path, chunks=CHUNKS)
    clean = recording.prep.common_average().prep.notch(60) if cleaned else recording
    gamma = clean.prep.band_envelope((70, 140), rate=100)
    xt.save(gamma, path.with_suffix(".zarr"), overwrite=True)


def peer(path: Path, cores: int, *, filtering: dict[str, object], resampling: str) -> None:
    import mne
    import zarr
    from joblib import parallel_config

    mne.set_log_level("error")
    raw = mne.io.read_raw_edf(path, preload=True)
    # Threads spare MNE the copying of its data to other processes.
    with parallel_config("threading"):
        raw.filter(70, 140, n_jobs=cores, **filtering)
        raw.apply_hilbert(envelope=True, n_jobs=cores)
        raw.resample(100, method=resampling, n_jobs=cores)
    zarr.create_array(
        path.with_suffix(".mne.zarr"),
        data=raw.get_data(),
        chunks=(len(raw.ch_names), CHUNKS["time"] * 100 // RATE),
        compressors=zarr.codecs.ZstdCodec(level=1, checksum=True),
        overwrite=True,
    )


BUTTERWORTH = {"method": "iir", "iir_params": {"order": 3, "ftype": "butter", "output": "sos"}}
ENVELOPE, CHAIN = "The envelope", "With common average and notch"
PEERS = {
    "MNE by default": partial(peer, filtering={}, resampling="fft"),
    "MNE, FIR and polyphase": partial(peer, filtering={}, resampling="polyphase"),
    "MNE, Butterworth and polyphase": partial(peer, filtering=BUTTERWORTH, resampling="polyphase"),
}
JOBS = {ENVELOPE: partial(ours, cleaned=False), CHAIN: partial(ours, cleaned=True), **PEERS}


def measure(job: str, path: Path, cores: int) -> tuple[float, float]:
    """Return the seconds and peak GB of a job, imports included, in a process of its own."""
    command = [sys.executable, "-m", "benchmarks.high_gamma", "--job", job, path, str(cores)]
    elapsed, peak = map(float, subprocess.check_output(command, text=True).split())
    print(f"{path.stem}, {job}, {cores} core(s): {elapsed:.1f} s, {peak:.2f} GB", flush=True)
    return elapsed, peak


def difference(path: Path) -> float:
    """Compare the stored envelopes away from their ends, as a share of their mean."""
    import zarr

    import xtimescale as xt

    inner = np.s_[:, 100:-100]
    own = xt.open(path.with_suffix(".zarr")).values[inner]
    theirs = zarr.open_array(path.with_suffix(".mne.zarr"))[inner]
    return float(np.sqrt(np.mean((own - theirs) ** 2)) / own.mean())


def transforms(n_samples: int) -> float:
    """Return the seconds of one Fourier transform and its inverse, in blocks that fit the cache."""
    from scipy import fft

    rows = np.random.default_rng(0).normal(size=(8, 2**13))
    once = min(seconds(lambda: fft.ifft(fft.rfft(rows), rows.shape[1])) for _ in range(200))
    return once * n_samples / rows.size


def race(path: Path) -> list[bool]:
    met = []
    for cores, name in core_counts().items():
        elapsed, _ = measure(ENVELOPE, path, cores)
        peers = {job: measure(job, path, cores) for job in PEERS}
        best, peak = min(peers.values())
        met.append(faster(f"The envelope against MNE's best, {name}", elapsed, best, 2))
        default = peers["MNE by default"][0]
        report(f"Against MNE's defaults, {name}", f"{default / elapsed:.3g} times as fast")
        if cores == 1:
            least = transforms(N_CHANNELS * RACE_MINUTES * 60 * RATE)
            floor("the Fourier transforms of the envelope, one core", least, elapsed)
            report("MNE's peak memory", f"{peak:.2g} GB")
    # The last of MNE's routes has our filter.
    return [*met, verdict("RMS difference from MNE's envelope", 100 * difference(path), 1, "%")]


def growth(folder: Path, wide: Path, n_channels: int) -> list[bool]:
    short, long = (write_edf(folder / f"{h} h.edf", n_channels, 60 * h) for h in (1, 10))
    met = []
    for job in ENVELOPE, CHAIN:
        (elapsed, peak), (_, one), (_, ten) = (
            measure(job, path, CPU_COUNT) for path in (wide, short, long)
        )
        if job == CHAIN:
            report(f"{job}, all cores", duration(elapsed))
        met += [
            verdict(f"{job}, peak memory plus its growth to 10 h", peak + ten - one, 2, "GB"),
            verdict(f"{job}, memory at 10 h over that at 1 h", ten / one, 1.2),
        ]
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", nargs="?", choices=["full"])
    parser.add_argument("--job", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, path, cores = options.job
        with peak_memory() as peak, on_cores(int(cores)):
            elapsed = seconds(lambda: JOBS[job](Path(path), int(cores)))
        print(elapsed, peak[0])
        return True
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wide = write_edf(folder / f"{RACE_MINUTES} min.edf", N_CHANNELS, RACE_MINUTES)
        # The first run after installing compiles the resampling.
        measure(ENVELOPE, write_edf(folder / "warm-up.edf", 2, 1), 1)
        return all(race(wide) + growth(folder, wide, N_CHANNELS if options.size else FEW_CHANNELS))


if __name__ == "__main__":
    sys.exit(not main())
