"""Fitting: check, compile, sample, judge, and try once more if need be."""

import time
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version

import numpy as np
import xarray as xr

from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._fitting.convergence import Diagnostics, diagnose
from rogue_bayes._fitting.drift import drift_cautions
from rogue_bayes._fitting.posterior import Posterior, as_group, complete
from rogue_bayes._fitting.result import Fit, warn_of_disagreement
from rogue_bayes._fitting.sampler import Sampleable, SamplerOptions, compile_model, sample
from rogue_bayes._fitting.storage import tree_of
from rogue_bayes._fitting.wording import verdict
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.inputs import ModelInputs, model_inputs
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import ModelLike

# Participants × arms. Among so many parameters, chance alone usually puts some R-hat of an ordinary run above
# the limit. Running twice as long at once is cheaper than a retry, and thinning spares the memory.
MANY_SERIES = 2000


@dataclass(frozen=True)
class _Attempt:
    settings: SamplerOptions
    posterior: xr.Dataset
    statistics: xr.Dataset
    diagnostics: Diagnostics
    seconds: float


def fit(
    log: TrialLog,
    model: ModelLike | None = None,
    *,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.8,
    retry: bool = True,
    method: str | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the hierarchical ROGUE model to a log.

    `model` is a name from models/, a TOML file or a ModelSpec. By default it is the one that the log's
    adapter names, or else "default". With no `seed`, one is drawn and recorded. `draws` and `tune` are for
    each chain, and a log of many hundreds of participants is thinned from twice as many. A fit that falls
    short of convergence is run once more for twice as long (with smaller steps, after divergences) unless
    `retry` is false. One that still falls short is returned with a warning. See `build_model` for `method`.
    `cores` is how many chains run at once.
    """
    seed, settings = resolve_seed(seed), _settings(draws, tune, chains, target_accept)
    cores = None if cores is None else whole_number("cores", cores, 1)
    setup, cautions = prepare(log, model)
    if len(log.participants) * len(log.arms) >= MANY_SERIES:
        settings = replace(settings, thin=2)
    say("Preparing the model.", progress)
    started = time.perf_counter()
    inputs = model_inputs(setup, method)
    compiled = compile_model(inputs, progress)
    timing = {"compile_seconds": time.perf_counter() - started, "sample_seconds": 0.0}

    attempt = _attempt(setup, inputs, compiled, settings, stream(seed, "fit"), cores, progress)
    notes: list[str] = []
    retried = retry and not attempt.diagnostics.converged
    if retried:
        settings = _stronger(settings, attempt.diagnostics)
        notes.append(
            f"The first run fell short ({'; '.join(attempt.diagnostics.shortfalls)}), so it was retried with "
            f"{settings}, at a target acceptance of {settings.target_accept:.4g}."
        )
        say(notes[-1], progress)
        timing["sample_seconds"] += attempt.seconds
        del attempt  # a large posterior should not be held twice
        attempt = _attempt(setup, inputs, compiled, settings, stream(seed, "retry"), cores, progress)
    timing["sample_seconds"] += attempt.seconds

    if not attempt.diagnostics.converged:
        warn(verdict(attempt.diagnostics, asdict(settings)))
    cautions += drift_cautions(Posterior(setup, attempt.posterior))
    record = {
        "seed": seed,
        "method": inputs.structure.method,
        "retried": retried,
        "cautions": [asdict(caution) for caution in cautions],
        "notes": notes,
        "timing": timing,
        "sampler": asdict(attempt.settings),
        "diagnostics": asdict(attempt.diagnostics),
    }
    library = {"inference_library": "nutpie", "inference_library_version": version("nutpie")}
    groups = {"posterior": attempt.posterior, "sample_stats": attempt.statistics}
    tree = tree_of(setup, {name: group.assign_attrs(library) for name, group in groups.items()}, record)
    return warn_of_disagreement(Fit(tree, progress=progress))


def _settings(draws: int, tune: int, chains: int, target_accept: float) -> SamplerOptions:
    if not 0.5 <= target_accept < 1:
        raise InputError(f"target_accept must be at least 0.5 and below 1, not {target_accept!r}.")
    counts = (
        whole_number("draws", draws, 10),
        whole_number("tune", tune, 10),
        whole_number("chains", chains, 1),
    )
    return SamplerOptions(*counts, float(target_accept))


def _stronger(settings: SamplerOptions, found: Diagnostics) -> SamplerOptions:
    """Twice as long. Smaller steps cure divergences, but otherwise only make each draw dearer."""
    draws, thin = (2 * settings.draws, 1) if settings.thin == 1 else (settings.draws, 2 * settings.thin)
    longer = replace(settings, draws=draws, thin=thin, tune=max(settings.tune, 1000))
    return (
        replace(longer, target_accept=1 - (1 - settings.target_accept) / 5) if found.divergences else longer
    )


def _attempt(
    setup: Setup,
    inputs: ModelInputs,
    compiled: Sampleable,
    settings: SamplerOptions,
    rng: np.random.Generator,
    cores: int | None,
    progress: bool,
) -> _Attempt:
    say(f"Sampling {counted(settings.chains, 'chain')}: {settings}.", progress)
    started = time.perf_counter()
    draws, statistics = sample(compiled, settings, int(rng.integers(2**63)), cores, progress)
    seconds = time.perf_counter() - started
    posterior = complete(draws, setup, inputs, rng, progress)
    judged = {str(name): values.to_numpy() for name, values in posterior.items()}
    diagnostics = diagnose(judged, int(statistics["diverging"].sum()), progress)
    group = as_group({name: ((), values) for name, values in statistics.items()})
    return _Attempt(settings, posterior, group, diagnostics, seconds)
