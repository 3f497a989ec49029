"""The whole path, measured: simulated pilot → fit → priors → new participants under each policy.

Policies are judged by mean outcome. Within a replication they all meet the same people and the same noise,
and standard errors are taken across pilots, so they include the luck of the pilot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Table
from rogue_bayes._experiments import figures
from rogue_bayes._experiments.fits import SHORT_CHAINS, convergence, convergence_note, quiet_fit
from rogue_bayes._experiments.policy_worlds import WORLDS, World, WrongWorld
from rogue_bayes._experiments.study import Findings, Result, Study, estimate, seeds, shown
from rogue_bayes._model.spec import load_model
from rogue_bayes._policy.batch import BatchPolicy, FixedRates, Uniform
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.reach import bounds_inside, forecast
from rogue_bayes._priors.file import Priors
from rogue_bayes._priors.make import make_priors
from rogue_bayes._rogue.regressors import Term, regressor_matrix

SIZE = {"pilot_participants": 37, "participants": 50, "decisions": 210}
FITTED = {"naive": "naive-ts", "greedy": "rogue-ts", "ahead": "rogue-ts-ahead"}
CAPPED, FADE = "ahead, capped", ", fade"
RIVALS = ("greedy", "uniform", "best fixed")


@dataclass(frozen=True)
class _Translated:
    """A policy whose priors have other terms than the world: centred on the pilot's means, or with fade."""

    policy: BatchPolicy
    given: Sequence[Term]
    wanted: Sequence[Term]

    def _z(self, step: int, z: Floats) -> Floats:
        values = {str(term.covariate): z[..., at] + term.center for at, term in enumerate(self.given)}
        return regressor_matrix(self.wanted, values, np.full(z.shape[:-1], step))

    def probabilities(self, step: int, z: Floats) -> Floats:
        return self.policy.probabilities(step, self._z(step, z))

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self.policy.update(step, arm, outcome, self._z(step, z))


def run_pilot(
    index: int, seed: int, *, world_name: str, pilot_participants: int, participants: int, decisions: int
) -> Result:
    """Fit one pilot with uniform assignment, then run every policy on new people from the true world."""
    world, (pilot_seed, fit_seed, rates_seed, trial_seed) = WORLDS[world_name], seeds(seed, 4)
    pilot = world.live(Uniform(world.arms), pilot_participants, decisions, pilot_seed).log
    policies: dict[str, BatchPolicy] = {
        "uniform": Uniform(world.arms),
        "best fixed": FixedRates(world.best_rates(decisions, rates_seed)),
    }
    fits, warned = [], {}
    for fade in (False, True)[: 1 + world.also_with_fade]:
        model = load_model(options={"fade": fade, "shared_dose": world.shared_dose})
        fit = quiet_fit(pilot, fit_seed, model=model, **SHORT_CHAINS)
        fits.append({"converged": fit.converged, "diagnostics": vars(fit.diagnostics)})
        priors = make_priors(fit, force=True)
        warned["ahead" + FADE * fade] = forecast(priors, True, decisions, None, None) is not None
        for name, policy in fitted_policies(world, priors, participants, decisions, trial_seed).items():
            if not (fade and name == "naive"):
                policies[name + FADE * fade] = policy
    return {
        "converged": all(fit["converged"] for fit in fits),
        "fits": fits,
        "warned": warned,
        "policies": measure(world, policies, participants, decisions, trial_seed),
    }


def fitted_policies(
    world: World, priors: Priors, participants: int, decisions: int, seed: int
) -> dict[str, BatchPolicy]:
    def build(name: str, **bounds: Any) -> BatchPolicy:
        policy = make_policy(name, priors, (participants,), decisions, seed, **bounds)
        return _Translated(policy, world.terms, priors.terms)

    policies = {label: build(name) for label, name in FITTED.items()}
    if isinstance(world, WrongWorld):
        policies[CAPPED] = build(FITTED["ahead"], **bounds_inside(priors, decisions))
    return policies


def measure(
    world: World, policies: dict[str, BatchPolicy], participants: int, decisions: int, seed: int
) -> dict[str, dict[str, float]]:
    lived = {name: world.live(policy, participants, decisions, seed) for name, policy in policies.items()}
    return {
        name: {"gain": gain, "prompts": float(np.mean(log.arm > 0))} for name, (log, gain) in lived.items()
    }


def summarise(pilots: Sequence[Result]) -> Result:
    """Means and standard errors over results of `run_pilot` for one world."""

    def values(policy: str, key: str = "gain") -> Floats:
        return np.array([pilot["policies"][policy][key] for pilot in pilots])

    names = list(pilots[0]["policies"])
    greedy = estimate(values("greedy"))
    ratio = values("ahead").mean() / values("greedy").mean()
    # The delta method's terms for a ratio of means.
    relative = ratio + (values("ahead") - ratio * values("greedy")) / values("greedy").mean()
    return {
        "pilots": len(pilots),
        "policies": {
            name: {key: estimate(values(name, key)) for key in ("gain", "prompts")} for name in names
        },
        "ahead_minus": {name: estimate(values("ahead") - values(name)) for name in names if name != "ahead"},
        "ahead_over_greedy": estimate(relative) if greedy["mean"] > 2 * greedy["se"] else None,
        "warned": {name: sum(pilot["warned"][name] for pilot in pilots) for name in pilots[0]["warned"]},
    }


def _tables(worlds: dict[str, Result]) -> list[Table]:
    def by_policy(title: str, key: str, digits: int, names: Sequence[str]) -> Table:
        rows = [
            [world, *(shown(each[name][key], digits) if name in each else "" for name in names)]
            for world, summary in worlds.items()
            if names[-1] in (each := summary["policies"])
        ]
        return Table(title, ["world", *names], rows)

    plain = ["uniform", "best fixed", *FITTED]
    varied = ["greedy", "greedy" + FADE, CAPPED, CAPPED + FADE, "ahead", "ahead" + FADE]
    paired = [
        [
            world,
            *(shown(summary["ahead_minus"][name]) for name in RIVALS),
            shown(summary["ahead_over_greedy"], 2) if summary["ahead_over_greedy"] else "–",
            f"{summary['warned']['ahead']} of {summary['pilots']}",
        ]
        for world, summary in worlds.items()
    ]
    header = ["world", *(f"less {name}" for name in RIVALS), "over greedy", "warned of dose"]
    return [
        by_policy("Mean outcome above never prompting", "gain", 3, plain),
        Table("Looking ahead, in paired comparisons", header, paired),
        by_policy("Share of decisions with a prompt", "prompts", 2, plain),
        by_policy("Mean outcome with fade in the model, and with the suggested cap", "gain", 3, varied),
    ]


def run(study: Study) -> Findings:
    runs = {}
    for name, world in WORLDS.items():
        # A wrong world's pilots are fitted twice, and its policies differ by far more.
        pilots = max(2, study.replications // 2) if isinstance(world, WrongWorld) else study.replications
        runs[name] = study.run(name, partial(run_pilot, world_name=name, **SIZE), pilots)
    worlds = {name: summarise(pilots) for name, pilots in runs.items()}
    panels = {
        f"looking ahead, less {rival}": {name: each["ahead_minus"][rival] for name, each in worlds.items()}
        for rival in ("greedy", "best fixed")
    }
    diagnostics = convergence([fit for pilots in runs.values() for pilot in pilots for fit in pilot["fits"]])
    return Findings(
        {"size": SIZE, "worlds": worlds, "diagnostics": diagnostics},
        _tables(worlds),
        {
            "outcome": figures.dots(
                "Policies seeded by a fitted pilot", "Difference in mean outcome", panels, 0
            )
        },
        [
            "The best fixed rates are chosen with knowledge of the true world, which no trial has.",
            "The cap is the p_max that the priors suggest, to stay within the pilot's doses.",
            convergence_note(SHORT_CHAINS, diagnostics),
        ],
    )
