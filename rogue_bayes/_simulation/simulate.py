"""One simulated trial, with its truth."""

from dataclasses import dataclass

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import whole_number
from rogue_bayes._core.population import People, Population
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.batch import Uniform
from rogue_bayes._simulation.engine import run_trials


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated trial and the truth behind it."""

    log: TrialLog
    truth: People
    population: Population
    states: Floats
    expected_outcomes: Floats
    seed: int

    @property
    def effects(self) -> dict[str, dict[str, float]]:
        """The true `rested` and `as_delivered` effect of each arm against the baseline."""
        means = self.expected_outcomes.reshape(-1, len(self.log.arms))[self.log.used].mean(axis=0)
        theta = self.truth.theta
        return {
            name: {"rested": float(theta[a] - theta[0]), "as_delivered": float(means[a] - means[0])}
            for a, name in enumerate(self.log.arms)
            if a
        }


def simulate(
    source: Population | None = None,
    *,
    participants: int,
    decisions: int,
    policy: str = "uniform",
    seed: int | None = None,
    availability: float = 1.0,
) -> Simulation:
    """Simulate a trial by running the ROGUE recursion step by step."""
    seed = resolve_seed(seed)
    population = source or Population.example()
    people = population.draw_people(whole_number("participants", participants, 1), stream(seed, "people"))
    trials = run_trials(people, Uniform(len(people.arms)), decisions, seed, availability=availability)
    return Simulation(trials.log(), people, population, trials.states, trials.means, seed)
