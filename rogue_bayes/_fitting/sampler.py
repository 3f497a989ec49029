"""Running nutpie on a compiled model."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pyarrow
from pymc.model.transform.optimization import freeze_dims_and_data

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import warn
from rogue_bayes._core.progress import Progress, say
from rogue_bayes._fitting.compiled import CompiledModel, kept_names
from rogue_bayes._kernels.jit import announcing_compiles
from rogue_bayes._kernels.lowering import UnsupportedGraph
from rogue_bayes._model.inputs import ModelInputs
from rogue_bayes._model.pymc_model import assemble

# nutpie's name for each statistic that is kept, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class SamplerOptions:
    draws: int  # kept, from each chain
    tune: int
    chains: int
    target_accept: float
    thin: int = 1

    @property
    def run(self) -> int:
        """Draws made after tuning."""
        return self.draws * self.thin

    def __str__(self) -> str:
        kept = f", keeping one in {self.thin}" if self.thin > 1 else ""
        return f"{self.tune:,} + {self.run:,} draws a chain{kept}"


@dataclass(frozen=True)
class Sampleable:
    for_nutpie: Any
    kept: list[str]


def compile_model(inputs: ModelInputs, progress: bool) -> Sampleable:
    if inputs.structure.method != "direct":
        try:
            with announcing_compiles(progress):
                model = CompiledModel(inputs)
        except UnsupportedGraph as op:
            warn(f"The compiled sampler lacks PyTensor's {op}, so fitting takes a much slower route.")
        else:
            try:
                return Sampleable(_for_nutpie(model), list(model.kept))
            except (ImportError, TypeError, AttributeError) as error:  # the class is not a public one
                warn(f"nutpie refuses the compiled sampler ({error}), so fitting takes a much slower route.")
    say("Compiling the model with nutpie, which can take a minute or two.", progress)
    plain = freeze_dims_and_data(assemble(inputs))
    kept = kept_names(plain, inputs)
    return Sampleable(nutpie.compile_pymc_model(plain, var_names=kept), kept)


def sample(
    model: Sampleable, settings: SamplerOptions, seed: int, cores: int | None, progress: bool
) -> tuple[dict[str, Floats], dict[str, np.ndarray]]:
    """The kept variables on the standardised scale, and the sampler's statistics, each (chain, draw, ...)."""
    with Progress("Sampling", settings.chains * (settings.tune + settings.run), progress) as counter:
        # A blocking call would swallow Ctrl-C and return a partial trace as though it were whole.
        running = nutpie.sample(
            model.for_nutpie,
            draws=settings.run,
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            seed=seed,
            cores=cores,
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=partial(_report, counter) if progress else None,
        )
        try:
            trace = running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise
    draw_batches, statistic_batches = trace.get_arrow_trace()
    shapes = model.for_nutpie.shapes
    draws = {
        name: np.stack(
            [each[:: settings.thin] for each in _column(draw_batches, name, settings, shapes[name])]
        )
        for name in model.kept
    }
    whole = {kept: np.stack(_column(statistic_batches, name, settings)) for name, kept in STATISTICS.items()}
    return draws, thin_statistics(whole, settings.thin)


def thin_statistics(whole: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """Thinning must not hide trouble, so a kept draw's flags also answer for those dropped after it."""
    return {
        name: values.reshape(len(values), -1, thin).any(axis=2) if values.dtype == bool else values[:, ::thin]
        for name, values in whole.items()
    }


def _column(
    chains: list[Any], name: str, settings: SamplerOptions, shape: tuple[int, ...] = ()
) -> list[np.ndarray]:
    """Each chain's draws of one variable after tuning. nutpie's own conversion would copy all of them."""
    columns = (pyarrow.array(chain.column(name)).slice(settings.tune) for chain in chains)
    flat = ((column.flatten() if shape else column).to_numpy(zero_copy_only=False) for column in columns)
    return [values.reshape(settings.run, *shape) for values in flat]


def _report(counter: Progress, chains: list[Any]) -> None:
    counter.update(sum(chain.finished_draws for chain in chains))


def _initial_point(size: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(-1, 1, size)


def _for_nutpie(model: CompiledModel) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    return CompiledPyMCModel(
        compiled_logp_func=model.density,
        compiled_expand_func=model.keep,
        initial_point_func=partial(_initial_point, model.size),
        user_data=model.tapes,
        shared_data={"owner": model},  # keeps alive the arrays that the tapes point to
        shared_var_keys={},
        n_expanded=model.kept_size,
        shape_info=(list(model.kept), None, list(model.kept.values())),
        logp_func=None,
        expand_func=None,
        dims={},
        _n_dim=model.size,
        _shapes=model.kept,
        _coords={},
    )
