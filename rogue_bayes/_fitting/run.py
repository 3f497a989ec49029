"""`fit`, which takes a log to a posterior.

It sets the model up for the log (`_model`), plans the memory, compiles, samples until the chains converge
(`sampling`), and returns the draws as a `Fit`, with a record of how they were made.
"""

import time
from dataclasses import asdict, replace
from importlib.metadata import version

from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._fitting.cautions import drift_cautions
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._fitting.result import Fit, warn_of_disagreement
from rogue_bayes._fitting.sampling.attempts import Attempts
from rogue_bayes._fitting.sampling.chains import SamplerOptions
from rogue_bayes._fitting.sampling.convergence import verdict
from rogue_bayes._fitting.sampling.memory import plan_memory
from rogue_bayes._fitting.sampling.sampler import compile_model
from rogue_bayes._fitting.storage import tree_of
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.inputs import choose_method, model_inputs
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.spec import ModelLike

# Participants × arms. Among so many parameters, chance alone usually puts some R-hat of an ordinary run above
# the limit. Running twice as long at once is cheaper than judging twice, and thinning spares the memory.
MANY_SERIES = 2000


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
    """Fit the hierarchical ROGUE model to a log.

    A run that falls just short of convergence is kept and sampled on, doubling in length each time. One with
    divergences starts again with smaller steps, and one whose chains are far apart is stopped early. A fit
    that has not converged in the end is returned with a warning that says what to try. One that cannot fit in
    memory is refused before sampling.

    Args:
        log: From `read_log`.
        model: A shipped model's name, a TOML file or a `ModelSpec`. By default it is the one that the log's
            adapter names, or else "default", which is Gaussian.
        seed: Repeats the fit on the same machine. With none, one is drawn and recorded.
        draws: Kept from each chain. A log of many hundreds of participants is thinned from twice as many.
        tune: Draws that each chain spends on tuning the sampler first.
        chains: Independent runs, whose agreement shows convergence.
        target_accept: Nearer 1, the sampler takes smaller steps.
        retry: With `False`, exactly the run asked for is made, whatever its diagnostics.
        method: How the likelihood is computed: see `build_model`. It does not change the posterior.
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
    memory = plan_memory(setup, asked, collapsed=choose_method(setup.family, method) == "collapsed")

    say(" ".join([*memory.notes, "Preparing the model."]), progress)
    started = time.perf_counter()
    inputs = model_inputs(setup, method)
    compiled = compile_model(inputs, progress)
    compile_seconds = time.perf_counter() - started

    attempts = Attempts(
        setup=setup, inputs=inputs, model=compiled, memory=memory, retry=retry, cores=cores, progress=progress
    )
    kept = attempts.run(memory.options, stream(seed, "fit"))
    if not kept.diagnostics.converged:
        details = [caution.text for caution in kept.cautions]
        warn(verdict(kept.diagnostics, asdict(kept.options), details))
    cautions += kept.cautions + drift_cautions(Posterior(setup, kept.posterior))

    record = {
        "seed": seed,
        "method": inputs.structure.method,
        "retried": attempts.retried,
        "cautions": cautions,
        "notes": memory.notes + attempts.notes,
        "timing": {"compile_seconds": compile_seconds, "sample_seconds": attempts.seconds},
        "sampler": asdict(kept.options),
        "diagnostics": asdict(kept.diagnostics),
    }
    library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
    groups = {
        "posterior": kept.posterior.assign_attrs(library),
        "sample_stats": kept.statistics.assign_attrs(library),
    }
    # The last warning is for effects that differ from those of the randomization-based estimator.
    return warn_of_disagreement(Fit(tree_of(setup, groups, record), progress=progress))


def _checked_options(draws: int, tune: int, chains: int, target_accept: float) -> SamplerOptions:
    if not 0.5 <= target_accept < 1:
        raise InputError(f"target_accept must be at least 0.5 and below 1, not {target_accept!r}.")
    return SamplerOptions(
        draws=whole_number("draws", draws, minimum=10),
        tune=whole_number("tune", tune, minimum=10),
        chains=whole_number("chains", chains, minimum=1),
        target_accept=float(target_accept),
    )
