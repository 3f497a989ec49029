"""pm.sample on the plain model against rb.fit, on a small log of each family that is named.

python benchmarks/plain_agreement.py gaussian hurdle
"""

import sys
import warnings

import arviz as az
import numpy as np
import pymc as pm

import rogue_bayes as rb


def compare(family: str) -> str:
    population = rb.Population.example(
        family, ("none", "walk"), (rb.Term("steps", 3000, 1000),), gamma=2e-4, mu_A=1.5, mu_S=(-0.5, -1.5)
    )
    log = rb.simulate(population, participants=6, decisions=30, availability=0.9, seed=1).log
    spec = rb.load_model(family=family)
    fast = rb.fit(log, spec, seed=1, target_accept=0.9, retry=False, cores=1, progress=False)
    idata = pm.sample(
        model=fast.model, chains=4, cores=1, target_accept=0.9, random_seed=1, progressbar=False
    )
    plain = rb.from_trace(log, idata, fast.model, progress=False)

    # Every variable of fit.idata, the derived ones too: the shares of draws below three fixed quantiles.
    ours = fast.idata["posterior"].to_dataset()
    theirs, scores = plain.idata["posterior"].to_dataset()[list(ours)], []
    for cut in (0.1, 0.5, 0.9):
        threshold = ours.quantile(cut, ("chain", "draw")).drop_vars("quantile")
        below = [(draws < threshold).astype(float) for draws in (ours, theirs)]
        gap = (below[0] - below[1]).mean(("chain", "draw")) / np.sqrt(sum(az.mcse(b) ** 2 for b in below))
        scores += [values.to_numpy().ravel() for values in gap.values()]
    gaps = np.concatenate(scores)
    effects = (plain.effects()["mean"] - fast.effects()["mean"]) / fast.effects()["sd"]
    return (
        f"{family}: {len(gaps)} gaps, root mean square {np.sqrt(np.mean(gaps**2)):.2f} and at most "
        f"{np.abs(gaps).max():.1f} Monte Carlo standard errors. Effects: {effects.abs().max():.3f} sd.\n"
        f"  rb.fit:    {fast.diagnostics}\n  pm.sample: {plain.diagnostics}\n"
        f"  edits: {plain.spec.edits}, cautions: {[caution.code for caution in plain.cautions]}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rb.RogueWarning)
    for name in sys.argv[1:] or ["gaussian"]:
        print(compare(name), flush=True)
