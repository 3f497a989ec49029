"""Sampling until the chains converge, or until it is no use going on.

The run that was asked for is made and judged. Then, unless the user turned retrying off:

    converged                  it is kept
    chains far apart           it is given up, since no affordable run would bring them together
    divergences                it starts again with smaller steps, a few times at most
    any other shortfall        the same chains go on to twice the length, up to a limit

A run that is given up is still returned, and its diagnostics say that it has not converged. A log that
`wandering.py` recognizes is given up sooner, since retrying it takes minutes and seldom helps.
"""

import time
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
import xarray as xr

from rogue_bayes._core.display import counted
from rogue_bayes._core.findings import Caution, Finding
from rogue_bayes._core.progress import say
from rogue_bayes._fitting.posterior import as_group, complete
from rogue_bayes._fitting.sampling.chains import Chains, SamplerOptions
from rogue_bayes._fitting.sampling.convergence import (
    FAR_APART,
    Diagnostics,
    diagnose,
    far_apart,
    where_chains_differ,
)
from rogue_bayes._fitting.sampling.memory import MemoryPlan
from rogue_bayes._fitting.sampling.sampler import Sampleable
from rogue_bayes._fitting.sampling.wandering import wandering_under_held_arms
from rogue_bayes._model.inputs import ModelInputs
from rogue_bayes._model.setup import Setup
from rogue_bayes._wording import sampling as words

FIRST_LOOK = 250  # draws a chain, after which chains that are far apart are stopped
MOST_STORED = 1000  # draws a chain, past which a run that goes on is thinned
RESTARTS = 2
FEWER_REJECTIONS = 5  # a restart divides 1 − target_accept by this, so 0.8 becomes 0.96 and then 0.992

# How many times the length asked for a run may reach. A small log mixes worse, and costs less.
LONGEST = 8
LONGEST_IF_FEW = 32
FEW_SERIES = 100  # participants × arms

LONGEST_IF_WANDERING = 2
RESTARTS_IF_WANDERING = 1
FAR_APART_IF_WANDERING = 1.05


@dataclass(frozen=True)
class Attempt:
    """A run as it stood when it was judged. `posterior` and `statistics` are ArviZ groups."""

    options: SamplerOptions
    posterior: xr.Dataset
    statistics: xr.Dataset
    diagnostics: Diagnostics
    cautions: list[Caution]


class NextStep(Enum):
    STOP = auto()
    LENGTHEN = auto()
    RESTART = auto()


def next_step(diagnostics: Diagnostics, may_lengthen: bool, may_restart: bool) -> NextStep:
    """The rule at the top of this file."""
    hopeless_rhat = FAR_APART if diagnostics.serial_correlation is None else FAR_APART_IF_WANDERING
    if diagnostics.converged or diagnostics.max_rhat > hopeless_rhat:
        return NextStep.STOP
    if diagnostics.divergences:  # a longer run would still hold them
        return NextStep.RESTART if may_restart else NextStep.STOP
    return NextStep.LENGTHEN if may_lengthen else NextStep.STOP


@dataclass(kw_only=True)
class Attempts:
    """Makes the runs of one fit. `retry`, `cores` and `progress` are as the user gave them to `fit`.

    After `run`, the last three attributes tell how it went.

    Attributes:
        seconds: The time spent sampling, over all runs.
        retried: Whether a run was lengthened or started again.
        notes: How the run that was kept came about, if it is not the one asked for.
    """

    setup: Setup
    inputs: ModelInputs
    model: Sampleable
    memory: MemoryPlan
    retry: bool
    cores: int | None
    progress: bool

    seconds: float = 0.0
    retried: bool = False
    notes: list[Finding] = field(default_factory=list)

    def run(self, asked: SamplerOptions, rng: np.random.Generator, restarts_left: int = RESTARTS) -> Attempt:
        """Sample, and return the last attempt, whether or not it converged."""
        longest = self._longest_run(asked)
        if self._serial_correlation is not None:
            restarts_left = min(restarts_left, RESTARTS_IF_WANDERING)
        with self._new_chains(asked, longest, rng) as chains:
            if self.retry and asked.draws > FIRST_LOOK:
                hopeless = self._first_look(chains, asked, rng)
                if hopeless is not None:
                    return hopeless

            options = asked
            while True:
                self._sample(chains, options)
                attempt = self._judge(chains, options, rng)
                step = next_step(
                    attempt.diagnostics,
                    may_lengthen=options.run < longest,
                    may_restart=self.retry and restarts_left > 0,
                )
                if step is NextStep.STOP:
                    return attempt
                shortfalls = attempt.diagnostics.shortfalls
                del attempt  # a large posterior should not be held twice
                if step is NextStep.RESTART:
                    break
                options = _twice_as_long(options)
                self._note_retry(words.run_lengthened(shortfalls, options.tune, options.draws, options.thin))

        smaller_steps = replace(asked, target_accept=1 - (1 - asked.target_accept) / FEWER_REJECTIONS)
        self._note_retry(words.run_restarted(shortfalls, smaller_steps.target_accept))
        return self.run(smaller_steps, rng, restarts_left - 1)

    @cached_property
    def _serial_correlation(self) -> float | None:
        return wandering_under_held_arms(self.setup.log)

    def _longest_run(self, asked: SamplerOptions) -> int:
        """The most draws that a chain may make after tuning."""
        if not self.retry:
            return asked.run
        if self._serial_correlation is not None:
            return asked.run * LONGEST_IF_WANDERING
        log = self.setup.log
        few = len(log.participants) * len(log.arms) <= FEW_SERIES
        return asked.run * (LONGEST_IF_FEW if few else LONGEST)

    def _new_chains(self, options: SamplerOptions, longest: int, rng: np.random.Generator) -> Chains:
        length = words.run_length(options.tune, options.draws, options.thin)
        say(f"Sampling {counted(options.chains, 'chain')}: {length}.", self.progress)
        on_disk = self.memory.statistics_on_disk(self.model.for_nutpie.n_dim, longest)
        return Chains(
            self.model, options, longest=longest, rng=rng, cores=self.cores, statistics_on_disk=on_disk
        )

    def _first_look(self, chains: Chains, asked: SamplerOptions, rng: np.random.Generator) -> Attempt | None:
        """Make the first few draws. Return them as the last attempt if the chains are already far apart."""
        options = replace(asked, draws=FIRST_LOOK)
        self._sample(chains, options)
        if not far_apart(chains.draws()):  # a cheap test, which spares most fits the full one
            return None
        attempt = self._judge(chains, options, rng)
        if attempt.diagnostics.max_rhat > FAR_APART:
            self.notes.append(words.run_stopped_early(options.tune, options.draws, options.thin))
            return attempt
        return None

    def _sample(self, chains: Chains, options: SamplerOptions) -> None:
        started = time.perf_counter()
        chains.run_to(options, self.progress)
        self.seconds += time.perf_counter() - started

    def _judge(self, chains: Chains, options: SamplerOptions, rng: np.random.Generator) -> Attempt:
        """Diagnose the posterior that users would get, with every participant's parameters filled in."""
        posterior = complete(chains.draws(), self.setup, self.inputs, rng, self.cores, self.progress)
        statistics = as_group({name: ((), values) for name, values in chains.statistics().items()})
        draws = {str(name): values.to_numpy() for name, values in posterior.items()}
        divergences = int(statistics["diverging"].sum())
        diagnostics, rhats = diagnose(draws, divergences, self.progress, self.cores)
        diagnostics = replace(diagnostics, serial_correlation=self._serial_correlation)
        cautions = where_chains_differ(rhats, self.setup.log)
        return Attempt(options, posterior, statistics, diagnostics, cautions)

    def _note_retry(self, note: Finding) -> None:
        say(note, self.progress)
        self.retried = True
        self.notes = [note]  # only the last describes the run that is kept


def _twice_as_long(options: SamplerOptions) -> SamplerOptions:
    """Store twice the draws while they are few. After that, store as many and thin twice as hard."""
    if options.thin == 1 and 2 * options.draws <= MOST_STORED:
        return replace(options, draws=2 * options.draws)
    return replace(options, thin=2 * options.thin)
