"""`fit`, which takes a trial's data, its log, to a posterior. `_model/plain.py` has the model's equations.

It sets the model up for the log, plans the memory, compiles, samples until the chains converge, and returns
the draws as a `Fit`, with a record of how they were made. This file only puts those steps in order.
"""

import time
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._core.signals import stopping_cleanly
from rogue_bayes._fitting.cautions import drift_cautions
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._fitting.result import Fit, warn_of_disagreement
from rogue_bayes._fitting.sampling.attempts import Attempts
from rogue_bayes._fitting.sampling.chains import SamplerOptions
from rogue_bayes._fitting.sampling.convergence import verdict
from rogue_bayes._fitting.sampling.memory import plan_memory
from rogue_bayes._fitting.sampling.sampler import compile_model
from rogue_bayes._fitting.storage import tree_of
from rogue_bayes._logs.limits import require_at_most
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.inputs import choose_method, model_inputs
from rogue_bayes._model.prepare import notes_on, prepare
from rogue_bayes._model.spec import ModelLike

# With this many pairs of participant and arm, chance alone usually leaves some R-hat of an ordinary run above
# 1.01. So the first run is twice as long, and keeps every other draw to spare the memory.
MANY_SERIES = 2000
# Hundreds of times what a fit needs. A slip beyond them would sample, and fill the disk, for days.
MOST_DRAWS = 1_000_000
MOST_TUNING_DRAWS = 100_000
MOST_CHAINS = 256


def fit(
    log: TrialLog,
    model: ModelLike | None = None,
    *,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = 0.8,
    retry: bool = True,
    method: str | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the hierarchical ROGUE model, of prompts that wear off with use and recover with rest, to a log.

    A fit has converged when every R-hat is at most 1.01, every effective sample size is at least 400, and no
    transition diverged. A run that falls just short is continued to twice its length, a few times if need be.
    One with divergences starts again with smaller steps, and one whose chains are far apart is given up. A
    fit that has not converged in the end is returned with a warning that says what to try. One that cannot
    fit in memory is refused before sampling.

    Args:
        log: From `read_log`.
        model: A shipped model's name, a TOML file or a `ModelSpec`. By default it is the one that the log's
            adapter names, or else "default", which is Gaussian.
        seed: Repeats the fit on the same machine. With none, one is drawn and recorded.
        draws: Kept from each chain, up to a million. A log of many hundreds of participants is thinned from
            twice as many.
        tune: Draws that each chain spends on tuning the sampler first, up to 100,000.
        chains: Independent runs, whose agreement shows convergence. There may be up to 256.
        target_accept: Nearer 1, the sampler takes smaller steps.
        retry: With `False`, the first run is kept, whatever its diagnostics.
        method: How the likelihood is computed: "collapsed", "compiled" or "direct", as in `build_model`. It
            does not change the posterior.
        cores: How many chains run at once. By default all do. It does not change the draws.
        progress: Show progress on standard error.

    Examples:
        >>> fit = rb.fit(log, seed=1, progress=False)
        >>> fit.effects().loc["walk"].index.tolist()
        ['rested', 'as_delivered']
    """
    seed = resolve_seed(seed)
    asked = _checked_options(draws, tune, chains, target_accept)
    if cores is not None:
        cores = whole_number("cores", cores, minimum=1)
    setup, cautions = prepare(log, model)
    if len(log.participants) * len(log.arms) >= MANY_SERIES:
        asked = replace(asked, thin=2)
    method = choose_method(setup.family, method)
    memory = plan_memory(setup, asked, collapsed=method == "collapsed")  # its options may store fewer draws

    say(" ".join([*memory.notes, "Preparing the model."]), progress)
    started = time.perf_counter()
    inputs = model_inputs(setup, method)
    compiled = compile_model(inputs, progress)
    compile_seconds = time.perf_counter() - started

    attempts = Attempts(
        setup=setup, inputs=inputs, model=compiled, memory=memory, retry=retry, cores=cores, progress=progress
    )
    with stopping_cleanly():  # so that the chains' temporary folders are removed
        kept = attempts.run(memory.options, stream(seed, "fit"))
    if not kept.diagnostics.converged:
        details = [caution.text for caution in kept.cautions]
        warn(verdict(kept.diagnostics, asdict(kept.options), details))
    # A drift in time that all arms share misleads a model with no term for it.
    with _quiet_unless(kept.diagnostics.converged):
        cautions += kept.cautions + drift_cautions(Posterior(setup, kept.posterior))

    record = {
        "seed": seed,
        "method": inputs.structure.method,
        "retried": attempts.retried,
        "cautions": cautions,
        "notes": notes_on(setup) + memory.notes + attempts.notes,
        "timing": {"compile_seconds": compile_seconds, "sample_seconds": attempts.seconds},
        "sampler": asdict(kept.options),
        "diagnostics": asdict(kept.diagnostics),
    }
    library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
    groups = {
        "posterior": kept.posterior.assign_attrs(library),
        "sample_stats": kept.statistics.assign_attrs(library),
    }
    result = Fit(tree_of(setup, groups, record), progress=progress)
    with _quiet_unless(result.converged):
        return warn_of_disagreement(result)  # with the estimates that rest on the randomization alone


def _quiet_unless(converged: bool) -> AbstractContextManager[Any]:
    """A stray chain's draws can overflow. The verdict has said all that NumPy's warnings about it would."""
    return np.errstate(all=None if converged else "ignore")


def _checked_options(draws: int, tune: int, chains: int, target_accept: float) -> SamplerOptions:
    if not 0.5 <= target_accept < 1:
        raise InputError(f"target_accept must be at least 0.5 and below 1, not {target_accept!r}.")
    options = SamplerOptions(
        draws=whole_number("draws", draws, minimum=10),
        tune=whole_number("tune", tune, minimum=10),
        chains=whole_number("chains", chains, minimum=1),
        target_accept=float(target_accept),
    )
    require_at_most(options.draws, MOST_DRAWS, "draws for each chain", "The usual 1,000 are mostly enough.")
    require_at_most(options.tune, MOST_TUNING_DRAWS, "tuning draws", "The usual 400 are mostly enough.")
    require_at_most(options.chains, MOST_CHAINS, "chains", "The usual 4 are mostly enough.")
    return options
