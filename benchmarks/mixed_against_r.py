"""Compare mixed models of simulated tables with lmerTest, emmeans and nlme.

    python -m benchmarks.mixed_against_r [number of tables]

Needs Rscript with those packages and jsonlite. Exits with 1 if R finds a higher likelihood, or
if a number differs by more than its tolerance where both reach the same optimum.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.measuring import verdict
from tests.stats.mixed.simulated import electrodes
from xtimescale import DataWarning, Status
from xtimescale.stats import marginal_means, mixed_model, predict

FORMULAS = [
    "y ~ 1 + (1 | subject)",
    "y ~ region + (1 | subject)",
    "y ~ 0 + region + x + (1 | subject)",
    "log2(width) ~ x + side + region + (1 + x + side | subject)",
    "y ~ x * region + (x | subject)",
    "y ~ x + z + (1 + x + z || subject)",
    "y ~ x - 1 + (0 + x | subject)",
    "y ~ region * side + (1 | subject) + (1 | sound)",
    "y ~ region * side * z + (z | subject) + (1 | sound)",
    "y ~ age + site + region + (1 | subject/shaft)",
    "y ~ side/region + (1 | subject:shaft)",
    "y ~ (region + side + z)^2 + (0 + side | subject)",
    "y ~ scale(x) + I(z^2) + log(x):region + (region | subject)",
    "y ~ factor(sound) + site * region + (z | subject/shaft)",
    "y ~ 0 + region:side + (1 | subject)",
    "y ~ region + side + (1 + side || subject)",
]
# The fixed part, and the random part as lme4 and nlme write it.
NESTED = [
    ("y ~ region * side + x", "1 | subject"),
    ("y ~ age + site * region", "1 | subject/shaft"),
    ("y ~ 0 + site + shaft + region", "1 | subject/shaft"),
]
TOLERANCES = defaultdict(lambda: 1e-3, df=1e-2, den_df=1e-2, means_df=1e-2, difference_df=1e-2)

R = """
suppressMessages({library(lmerTest); library(emmeans); library(jsonlite)})
folder <- commandArgs(TRUE)
one <- function(case) {
  d <- read.csv(file.path(folder, case$table), stringsAsFactors = TRUE)
  if (is.null(case$random)) {
    tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
    m <- lmer(as.formula(case$formula), d, REML = case$reml, control = tight)
    s <- coef(summary(m)); a <- anova(m); parts <- c(var(predict(m, re.form = NA)),
      sum((t(getME(m, "Z") %*% getME(m, "Lambda")))^2) / nobs(m) * sigma(m)^2, sigma(m)^2)
    out <- list(term = rownames(a), f = a$`F value`, den_df = a$DenDF, fitted = fitted(m),
      r_squared_marginal = parts[1] / sum(parts), aic = AIC(m),
      r_squared_conditional = 1 - parts[3] / sum(parts))
    mode <- "satterthwaite"
  } else {
    tight <- nlme::lmeControl(niterEM = 500, msTol = 1e-12)
    m <- do.call(nlme::lme, list(as.formula(case$fixed), d, as.formula(paste("~", case$random)),
      control = tight))
    s <- summary(m)$tTable; a <- anova(m); mode <- "containment"
    out <- list(term = rownames(a), f = a$`F-value`, den_df = a$denDF)
  }
  if (grepl("region", case$formula)) {
    e <- emmeans(m, "region", data = d, mode = mode, lmer.df = mode, nesting = NULL)
    p <- summary(pairs(e), infer = TRUE); e <- summary(e)
    out <- c(out, list(means_estimate = e$emmean, means_std_error = e$SE, means_df = e$df,
      difference_df = p$df, difference_high = p$upper.CL, tukey_p = p$p.value))
  }
  c(out, list(log_likelihood = c(logLik(m)), coefficient = rownames(s), estimate = s[, 1],
    std_error = s[, 2], df = s[, 3]))
}
results <- lapply(read_json(file.path(folder, "cases.json")),
  function(case) suppressWarnings(suppressMessages(one(case))))
write_json(results, file.path(folder, "results.json"), digits = NA)
"""


def run_r(cases, tables):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, table in tables.items():
            table.to_csv(folder / file, index=False)
        (folder / "cases.json").write_text(json.dumps(cases))
        (folder / "fit.R").write_text(R)
        subprocess.run(["Rscript", folder / "fit.R", folder], check=True)
        return json.loads((folder / "results.json").read_text())


def differences(model, table, r):
    """Give errors relative to each value, or to its standard error if it may be near zero."""
    assert model["coefficient"].values.tolist() == r["coefficient"], r["coefficient"]
    assert model["term"].values.tolist() == r["term"], r["term"]
    ours = dict(model.items())
    scales = {"estimate": model["std_error"], "f": np.maximum(model["f"], 1), "tukey_p": 1}
    scales |= {"r_squared_marginal": 1, "r_squared_conditional": 1, "fitted": model["std_dev"][-1]}
    ours["fitted"] = predict(model, table, groups=True)["fitted"]
    if "tukey_p" in r:
        means = marginal_means(model, "region")
        ours |= {f"means_{name}": means[name] for name in ("estimate", "std_error", "df")}
        ours |= {name: means[name] for name in ("difference_df", "difference_high")}
        ours["tukey_p"] = means["p_value"]
        scales["means_estimate"] = means["std_error"]
        scales["difference_high"] = means["difference_std_error"]
    if model["status"] == Status.VARIANCES_CONFOUNDED:
        del ours["fitted"]
    if "side/region" in model.attrs["formula"]:
        # lmerTest tests side in the reference region alone. Here it is averaged over regions.
        assert np.isclose(r["f"][0], model["t"].sel(coefficient="siderh") ** 2, rtol=1e-3)
        for name in ("f", "den_df"):
            ours[name], r[name] = ours[name][1:], r[name][1:]
        scales["f"] = scales["f"][1:]
    for name in r.keys() & ours.keys():
        theirs = np.array(r[name], dtype=float)
        error = np.abs(ours[name].values - theirs) / np.abs(np.asarray(scales.get(name, theirs)))
        yield name, np.nan_to_num(error, nan=np.inf).max(initial=0)


def main(n_tables):
    sizes = [(12, 180, 1.0), (6, 100, 0.3), (25, 400, 2.0), (9, 120, 0.6)]
    tables = {f"{seed}.csv": electrodes(seed, *sizes[seed % 4]) for seed in range(n_tables)}
    cases = [
        {"table": file, "formula": formula, "reml": reml}
        for file in tables
        for formula in FORMULAS
        for reml in (True, False)
    ]
    cases += [
        {"table": file, "formula": f"{a} + ({b})", "reml": True, "fixed": a, "random": b}
        for file in tables
        for a, b in NESTED
    ]
    worst, counts = defaultdict(float), defaultdict(int)
    for case, r in zip(cases, run_r(cases, tables), strict=True):
        table = tables[case["table"]]
        options = {"df": "containment", "tests": "sequential"} if "random" in case else {}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = mixed_model(case["formula"], table, reml=case["reml"], **options)
        gain = float(model["log_likelihood"]) - r["log_likelihood"][0]
        counts["singular"] += bool(model["singular"])
        if abs(gain) > 1e-5:
            counts["higher likelihood here" if gain > 0 else "failed"] += 1
            print(f"log-likelihood {gain:+.5f} from R's: {case}")
            continue
        counts["same optimum"] += 1
        for name, error in differences(model, table, r):
            worst[name] = max(worst[name], error)
            if error > TOLERANCES[name]:
                counts["failed"] += 1
                print(f"{name} is off by {error:.2g}: {case}")
    print(f"{len(cases)} models: {dict(counts)}")
    for name, error in sorted(worst.items()):
        print(f"{name:24}{error:.1e}")
    return int(not verdict(f"Disagreements with R in {len(cases)} models", counts["failed"], 0))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 8))
