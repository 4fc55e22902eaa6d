"""Every benchmark, under the name that its rows have in the table."""

# Each is a module of this package, with its arguments. SHARED stands for the folder of reference
# data.
SPEED = {
    "TCI": ["tci_speed"],
    "Ridge": ["ridge_speed"],
    "Ridge, two cores": ["ridge_speed", "2"],
    "Wide ridge": ["ridge_wide", "wide"],
    "768 features": ["ridge_wide", "full"],
    "Banded ridge": ["ridge_wide", "banded"],
    "Boosting": ["boosting_speed"],
    "Whole brain": ["boosting_speed", "all"],
    "Poisson": ["glm_speed"],
    "TFCE": ["tfce_speed"],
    "Mixed models": ["mixed_speed"],
    "Growth": ["growth"],
    "Autocorrelation": ["timescale_acf", "speed"],
    "Knees": ["spectra_fooof", "speed"],
    "Wavelets": ["tf_power"],
    "Decoding": ["tf_decoding", "speed"],
    "Rate model": ["network_speed"],
    "Ctrl-C": ["interrupts"],
    "High gamma": ["high_gamma"],
    "Scaling": ["cluster_scaling", "workers"],
    "100,000 electrodes": ["cluster_scaling", "graph"],
    "S3 to S3": ["cluster_memory"],
}

VALIDATION = {
    "Four measures": ["four_measures"],
    "Four measures, real": ["four_measures", "real", "SHARED"],
    "Word vectors": ["ridge_wide", "words"],
    "Kernel extents": ["kernel_extents"],
    "Unmarked recordings": ["unmarked"],
    "TCI flags": ["tci_flags"],
    **{
        f"TCI faults, {part}": ["tci_faults", part, "SHARED"]
        for part in ("alone", "pairs", "clean", "silent")
    },
    **{
        f"TCI constants, {part}": ["tci_calibration", part, "SHARED"]
        for part in ("fitted", "chosen")
    },
    "TCI reliability": ["tci_reliability", "SHARED"],
    **{
        f"TCI checks, {part}": ["tci_checks", part, "SHARED"]
        for part in ("paper", "unseen", "eeg", "alone", "cost")
    },
    **{
        f"TCI checks of units, {part}": ["tci_unit_checks", part, "SHARED"]
        for part in ("good", "faults", "silent", "windows")
    },
    **{
        f"TCI components, {part}": ["tci_components", part, "SHARED"]
        for part in ("sources", "silent", "noise")
    },
    **{f"Units, {part}": ["tci_units", part, "SHARED"] for part in ("scoring", "limits", "speed")},
    "Yoking": ["tci_yoking", "scoring", "SHARED"],
    "Model windows": ["tci_models", "accuracy", "speed", "matching"],
    **{
        f"Efficient TCI, {part}": ["tci_efficient", part, "SHARED"]
        for part in ("paper", "unseen", "harder", "tests", "cost")
    },
    **{
        f"Planning, {part}": ["tci_planning", part, "SHARED"]
        for part in ("default", "compare", "check", "noise")
    },
    **{f"Study, {part}": ["study", "SHARED", part] for part in ("accuracy", "kill", "memory")},
    "Listeners": ["ridge_listeners", "SHARED"],
    "Neurons, simulated": ["glm_neurons", "simulated"],
    **{f"Neurons, {part}": ["glm_neurons", part, "SHARED"] for part in ("ferret", "birdsong")},
    "Source group": ["source_group", "SHARED"],
    **{f"Source {part}": ["source_controls", part, "SHARED"] for part in ("sides", "clusters")},
    "Permutation errors": ["permutation_errors"],
    "Bootstrap coverage": ["bootstrap_coverage"],
    "Mixed models against R": ["mixed_against_r"],
    "Timescale bias": ["timescale_acf", "bias"],
    **{
        f"Likelihood, {part}": ["timescale_likelihood", part, "SHARED"]
        for part in ("accuracy", "outside", "misfit", "released", "examples", "speed", "memory")
    },
    "Timescales of spikes": ["timescale_spikes", "SHARED"],
    "Timescale differences": ["timescale_conditions"],
    "Knees against fooof": ["spectra_fooof", "agreement"],
    "Knees of processes": ["spectra_fooof", "processes"],
    "Responsiveness errors": ["responsive_errors"],
    "Decoding noise": ["tf_decoding", "noise"],
    "Decoding oddballs": ["tf_decoding", "oddball", "SHARED"],
    "Rate model signatures": ["network_signatures"],
}
