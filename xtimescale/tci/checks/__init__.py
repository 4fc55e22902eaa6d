"""Whether a recording is fit for the analysis."""
