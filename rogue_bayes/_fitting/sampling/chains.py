"""nutpie's chains, made to pause, so that a run can be judged and then go on from where it stood.

nutpie cannot extend a finished run, and it stores every draw in double precision, tuning included. So each
chain is a nutpie sampler to itself, in a background thread, and is started for the longest run that might be
needed. nutpie calls back after every draw. That callback keeps the draws that are wanted, in single
precision, and blocks whenever the chain has gone as far as it was asked to.

nutpie itself is left to record only the sampler's statistics, such as divergences and step sizes.
"""

import contextlib
import ctypes
import math
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import nutpie
import pyarrow

from rogue_bayes._core.progress import Progress
from rogue_bayes._core.signals import signals_deferred
from rogue_bayes._fitting.sampling.sampler import Sampleable

# The C type of the function that nutpie calls after a draw, to "expand" its point into the values to store.
EXPAND = ctypes.CFUNCTYPE(
    ctypes.c_int,  # returns 0 for success
    ctypes.c_size_t,  # the length of the point
    ctypes.c_size_t,  # the number of values
    ctypes.c_void_p,  # the point
    ctypes.c_void_p,  # where to write the values
    ctypes.c_void_p,  # the model's data
)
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
SECONDS_BETWEEN_POLLS = 0.1  # for progress, and for a chain that has failed


@dataclass(frozen=True)
class SamplerOptions:
    """The settings of a run. Each chain tunes, and then keeps `draws` draws, one in every `thin`."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    thin: int = 1

    @property
    def run(self) -> int:
        """The draws that each chain makes after tuning, kept or not."""
        return self.draws * self.thin


class Chains:
    """All the chains of one run. Use it in a `with` block, which stops their threads at its end.

    The draws depend neither on where the run pauses nor on the number of cores.

    Args:
        options: The number of chains, and their tuning. Nothing is sampled until `run_to`.
        longest: The most draws after tuning that a chain will ever be asked for.
        rng: Gives each chain its seed.
        cores: How many chains may sample at once. With None, all do.
        statistics_on_disk: Whether nutpie's record goes to a temporary folder. In memory it starts sooner,
            but reserves much more than it uses: see `memory.py`.
    """

    def __init__(
        self,
        model: Sampleable,
        options: SamplerOptions,
        *,
        longest: int,
        rng: np.random.Generator,
        cores: int | None,
        statistics_on_disk: bool,
    ) -> None:
        self._model = model
        self._longest = longest
        self._so_far = replace(options, draws=0)
        self._kept = np.empty((options.chains, 0, model.for_nutpie.n_expanded), np.float32)
        self._seeds = rng.integers(2**63, size=options.chains).tolist()
        free_cores = threading.Semaphore(cores or options.chains)
        record = _StatisticsOnDisk if statistics_on_disk else _StatisticsInMemory
        self._chains = [_Chain(model.for_nutpie, options.tune, free_cores, record()) for _ in self._seeds]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Wake them all first: a chain cannot be cancelled while it waits for a core that another holds.
        with signals_deferred():
            for chain in self._chains:
                chain.release()
            for chain in self._chains:
                chain.close()

    def run_to(self, options: SamplerOptions, progress: bool) -> None:
        """Sample until each chain has kept `options.draws` draws, counting those that it has already.

        `options.thin` may be a multiple of what it was, and then the earlier draws are thinned to match.
        """
        self._make_room(options)
        for chain, kept, seed in zip(self._chains, self._kept, self._seeds, strict=True):
            chain.resume(kept, thin=options.thin, until=options.run)
            if not chain.sampler:
                with signals_deferred():  # or a chain might start, and its handle be lost
                    chain.start(options, self._longest, seed)

        with Progress("Sampling", options.chains * (options.tune + options.run), progress) as counter:
            for awaited in self._chains:
                while not awaited.paused.wait(SECONDS_BETWEEN_POLLS):
                    counter.update(sum(options.tune + chain.made for chain in self._chains))
                    for chain in self._chains:
                        chain.raise_if_failed()

    def _make_room(self, options: SamplerOptions) -> None:
        """Resize the store of draws, which is (chain, draw, value), and carry over those that stay."""
        earlier = self._kept[:, :: options.thin // self._so_far.thin]
        _, earlier_draws, values = earlier.shape
        self._kept = np.empty((options.chains, options.draws, values), np.float32)
        self._kept[:, :earlier_draws] = earlier
        self._so_far = options

    def draws(self) -> dict[str, np.ndarray]:
        """The kept variables on the standardised scale, each (chain, draw, ...), in single precision."""
        names, _, shapes = self._model.for_nutpie.shape_info
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        parts = np.split(self._kept, ends[:-1], axis=2)
        return {
            name: part.reshape(*part.shape[:2], *shape)
            for name, shape, part in zip(names, shapes, parts, strict=True)
            if name in self._model.kept
        }

    def statistics(self) -> dict[str, np.ndarray]:
        """The sampler's statistics at the kept draws, under ArviZ's names, each (chain, draw)."""
        run = self._so_far
        with signals_deferred():  # nutpie and Zarr would report an interruption as an error of their own
            by_chain = [chain.statistics.read(chain.sampler, run.tune, run.run) for chain in self._chains]
        stacked = {name: np.stack([chain[name] for chain in by_chain]) for name in STATISTICS.values()}
        return thin_statistics(stacked, run.thin)


def thin_statistics(statistics: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """One draw in `thin` of statistics shaped (chain, draw).

    Thinning must not hide a divergence, so a kept draw's flags also answer for the draws dropped after it.
    """
    thinned = {}
    for name, values in statistics.items():
        if values.dtype == bool:
            thinned[name] = values.reshape(len(values), -1, thin).any(axis=2)
        else:
            thinned[name] = values[:, ::thin]
    return thinned


class _Chain:
    """One nutpie sampler. `_after_a_draw` runs in nutpie's thread, and all else in the caller's.

    Attributes:
        sampler: nutpie's handle, once started.
        statistics: Where nutpie records its statistics.
        made: The draws so far, counted from the end of tuning, and so negative during it.
        paused: Set when the chain has gone as far as it was asked to.
    """

    def __init__(
        self,
        model: Any,
        tune: int,
        free_cores: threading.Semaphore,
        statistics: "_StatisticsInMemory | _StatisticsOnDisk",
    ) -> None:
        self.sampler: Any = None
        self.statistics = statistics
        self.made = -tune
        self.paused = threading.Event()

        self._kept = np.empty(0)
        self._thin = 1
        self._until = 0
        self._may_go = threading.Event()
        self._free_cores = free_cores
        self._has_a_core = False
        self._ended = False

        self._model = model
        self._expand = EXPAND(model.compiled_expand_func.address)
        self._values = np.empty(model.n_expanded)  # one draw, in double precision
        self._callback = EXPAND(self._after_a_draw)

    def start(self, options: SamplerOptions, longest: int, seed: int) -> None:
        """Start nutpie in the background, with our callback in place of the model's, and nothing to store."""
        callback = SimpleNamespace(address=ctypes.cast(self._callback, ctypes.c_void_p).value)
        storing_nothing = replace(
            self._model,
            compiled_expand_func=callback,
            n_expanded=1,
            shape_info=(["nothing"], None, [(1,)]),
            dims={},
        )
        self.sampler = nutpie.sample(
            storing_nothing,
            draws=longest + 1,  # a chain pauses in the callback of the draw after its last
            tune=options.tune,
            chains=1,
            cores=1,
            target_accept=options.target_accept,
            seed=seed,
            zarr_store=self.statistics.store,
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
        )

    def resume(self, kept: np.ndarray, thin: int, until: int) -> None:
        """Let it go on until `made` reaches `until`, writing one draw in `thin` to `kept` (draw, value)."""
        self._kept = kept
        self._thin = thin
        self._until = until
        self.paused.clear()
        self._may_go.set()

    def _after_a_draw(self, point_size: int, _size: int, point: int, _values: int, data: int) -> int:
        # It pauses before it takes the next draw, so that nutpie has the statistics of all those before.
        if self.made == self._until and self._has_a_core:
            self._has_a_core = False
            self._free_cores.release()
            self._may_go.clear()
            self.paused.set()
        if not self._has_a_core and not self._ended:
            self._may_go.wait()
            self._has_a_core = self._free_cores.acquire()
        if self.made >= 0 and self.made % self._thin == 0 and not self._ended:
            self._expand(point_size, len(self._values), point, self._values.ctypes.data, data)
            self._kept[self.made // self._thin] = self._values
        self.made += 1
        return 0

    def raise_if_failed(self) -> None:
        """Raise whatever error has stopped nutpie. A timeout means that it is still alive."""
        with signals_deferred(), contextlib.suppress(TimeoutError):
            self.sampler.wait(timeout=0.001)

    def release(self) -> None:
        """Make the callback stop waiting, and keep no more draws."""
        self._ended = True
        self._may_go.set()
        self._free_cores.release()

    def close(self) -> None:
        if self.sampler:
            self.sampler.cancel()
        self.statistics.close()
        # The callback refers back to the chain, which is therefore freed late. Let go of what is large.
        self._kept = np.empty(0)
        self.sampler = None


class _StatisticsInMemory:
    """nutpie's default record, an Arrow table whose rows include the tuning."""

    store = None

    def read(self, sampler: Any, tune: int, draws: int) -> dict[str, np.ndarray]:
        """The statistics of a paused chain's first `draws` draws after tuning."""
        statistics_by_chain = sampler.inspect().get_arrow_trace()[1]
        table = statistics_by_chain[0]
        return {
            arviz_name: pyarrow.array(table.column(name)).to_numpy(zero_copy_only=False)[tune : tune + draws]
            for name, arviz_name in STATISTICS.items()
        }

    def close(self) -> None:
        pass


class _StatisticsOnDisk:
    """The same record as Zarr arrays in a temporary folder, where the tuning is in a group apart."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rogue-bayes-", ignore_cleanup_errors=True)
        self.store = nutpie.zarr_store.LocalStore(self._folder.name)

    def read(self, sampler: Any, tune: int, draws: int) -> dict[str, np.ndarray]:
        import zarr

        sampler._sampler.flush()  # nutpie has no public way to write out an unfinished run
        group = Path(self._folder.name, "sample_stats")
        return {
            arviz_name: np.asarray(zarr.open_array(group / name, mode="r")[0, :draws])
            for name, arviz_name in STATISTICS.items()
        }

    def close(self) -> None:
        self._folder.cleanup()
