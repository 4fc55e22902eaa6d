# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # GPT-2 and wav2vec 2.0 as predictors
#
# Does an electrode follow the loudness of speech, what a speech recogniser makes of it, or the
# words? This tutorial turns real speech into predictors with `facebook/wav2vec2-base-960h` and
# `gpt2`. **The responses are simulated** from those predictors, so the right answer is known.
#
# It needs two packages that xtimescale does not, and downloads the two models (930 MB):
#
# ```sh
# pip install torch transformers
# SPEECH=my/speech python tutorials/optional/embeddings.py
# ```
#
# `SPEECH` is a folder of three or more recordings of English, each 10 s to a minute long, and no
# other sounds. The figure is written to `embeddings.png`. The options are explained under
# [word vectors and layers](../../docs/embeddings.md).

# %%
"""Predict simulated responses to speech from GPT-2's word vectors and a layer of wav2vec 2.0."""

import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
import xarray as xr
from transformers import AutoModel, AutoTokenizer, Wav2Vec2ForCTC, Wav2Vec2Processor

import xtimescale as xt

torch.set_num_threads(1)
torch.set_grad_enabled(False)

audio = xt.read_audio(os.environ.get("SPEECH", "speech"), mono=True).rename(source="trial")
audio = audio.prep.resample(16_000)
envelope = audio.sound.envelope(rate=40)  # (trial, time). Its times will be the response's.

# %% [markdown]
# ## The layers of wav2vec 2.0
#
# The network gives 50 frames a second. Each is made from 25 ms of sound, so the middle of the first
# is at 12.5 ms. We keep one early and one late layer.
#
# The same network recognises the words, and says roughly when each begins. For a real study, take
# the words from a transcript and their times from a forced aligner.

# %%
RATE, OFFSET, LAYERS = 50, 0.0125, [1, 9]
processor = Wav2Vec2Processor.from_pretrained("facebook/wav2vec2-base-960h")
recogniser = Wav2Vec2ForCTC.from_pretrained("facebook/wav2vec2-base-960h").eval()

states, words = {}, {}
for trial in audio.trial.values:
    waveform = audio.sel(trial=trial).dropna("time").values
    inputs = processor(waveform, sampling_rate=16_000, return_tensors="pt")
    output = recogniser(inputs.input_values, output_hidden_states=True)
    states[trial] = [output.hidden_states[layer].numpy() for layer in LAYERS]
    found = processor.tokenizer.decode(output.logits[0].argmax(-1), output_word_offsets=True)
    table = pd.DataFrame(found.word_offsets)
    words[trial] = pd.DataFrame(
        {"word": table.word.str.lower(), "onset": table.start_offset / RATE}
    )
    print(f"{trial}: {len(table)} words:", *words[trial].word[:8], "...")

layers = xt.sound.layer_courses(states, like=envelope, rate=RATE, offset=OFFSET, layers=LAYERS)

# %% [markdown]
# ## The word vectors of GPT-2
#
# GPT-2 cuts rare words into several *tokens*, and gives each token a vector that depends on the
# text up to there. `word_ids` says which word each token belongs to. The vector of a text's first
# token is far larger than all others, so a start token goes first, which belongs to no word.

# %%
tokenizer = AutoTokenizer.from_pretrained("gpt2", add_prefix_space=True)
language_model = AutoModel.from_pretrained("gpt2").eval()

vectors, word_ids = {}, {}
for trial, table in words.items():
    tokens = tokenizer(table.word.tolist(), is_split_into_words=True, add_special_tokens=False)
    text = torch.tensor([[tokenizer.bos_token_id, *tokens.input_ids]])
    vectors[trial] = language_model(text, output_hidden_states=True).hidden_states[8][0, 1:].numpy()
    word_ids[trial] = tokens.word_ids()

# %% [markdown]
# The mean of the vectors would only mark that a word begins, and a few of GPT-2's dimensions are
# much larger than the rest. So each dimension is standardised over the tokens, before it is placed
# in time. The units of the layers are standardised over time.

# %%
every = np.concatenate(list(vectors.values()))
vectors = {trial: (own - every.mean(axis=0)) / every.std(axis=0) for trial, own in vectors.items()}
meaning = xt.sound.vector_courses(words, vectors, word_ids=word_ids, like=envelope)


def standardised(values):
    """Give each feature or electrode a mean of 0 and a standard deviation of 1."""
    return (values - values.mean(["trial", "time"])) / values.std(["trial", "time"])


predictors = {
    "envelope": standardised(envelope),
    **dict(standardised(layers).groupby("group")),
    "words": meaning,
}
print({name: values.shape for name, values in predictors.items()})

# %% [markdown]
# ## Simulated responses
#
# Four electrodes each follow one predictor, with a peak at 100 ms, or at 300 ms for the words. Of
# a predictor with many features, the electrode follows the first principal component. Noise of the
# same power is added, and a fifth electrode has only noise.

# %%
LAGS = np.arange(21) / 40


def respond(predictor, latency):
    """Filter a predictor's strongest direction with a bump."""
    drive = predictor.fillna(0)
    if "feature" in drive.dims:
        samples = drive.transpose(..., "feature").values.reshape(-1, drive.feature.size)
        direction = np.linalg.svd(samples, full_matrices=False)[2][0]
        drive = xr.dot(drive, xr.DataArray(direction, dims="feature"))
    bump = np.exp(-0.5 * ((LAGS - latency) / 0.04) ** 2)
    rows = [np.convolve(row, bump)[: row.size] for row in drive.transpose("trial", "time").values]
    return standardised(envelope.copy(data=rows).where(envelope.notnull()))


clean = [respond(one, 0.3 if name == "words" else 0.1) for name, one in predictors.items()]
response = xr.concat([*clean, 0 * clean[0]], pd.Index([*predictors, "nothing"], name="electrode"))
response = response + np.random.default_rng(0).normal(size=response.shape)

# %% [markdown]
# ## Which predictor does each electrode follow?
#
# There are 2,305 features, and perhaps only a minute of speech. `components=5` keeps five
# principal components of each group, which are learnt without the trial that is scored. `basis`
# makes the kernels smooth. Each predictor is first fitted alone, and then all together, where
# `banded=True` gives each its own penalty.

# %%
options = {"components": 5, "basis": 0.05, "select": "error"}
lags = dict.fromkeys(predictors, (0, 0.25)) | {"words": (0, 0.5)}
models = {
    name: response.trf.ridge(one, lags=lags[name], **options) for name, one in predictors.items()
}
models["all"] = response.trf.ridge(predictors, lags=lags, banded=True, **options)
scores = pd.DataFrame({name: one.score.mean("trial").to_series() for name, one in models.items()})
print("Held-out r of each simulated electrode (rows) by each model (columns)")
print(scores.round(2))

# %% [markdown]
# The noise allows an r of about 0.71 at most. Each electrode should be predicted best by its own
# predictor. Others predict it too, because all of them describe the same speech: a score above 0
# does not show that an electrode represents what a network does.

# %%
figure, (bars, curves) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
scores.plot.bar(ax=bars, rot=0, xlabel="What the simulated electrode follows", ylabel="Held-out r")
bars.legend(title="Model", fontsize="small")

kernel = models["all"].kernel
for name in predictors:
    own = kernel.sel(electrode=name).isel(feature=kernel.group == name)
    size = np.sqrt((own**2).sum("feature"))
    curves.plot(1000 * size.lag, size / size.max(), label=name)
curves.set(xlabel="Lag (ms)", ylabel="Size of the kernel (peak = 1)")
curves.legend(title="Electrode and predictor", fontsize="small", bbox_to_anchor=(1, 1))
figure.savefig("embeddings.png", dpi=120)
