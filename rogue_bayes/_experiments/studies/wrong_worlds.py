"""What a fit claims, and whether it warns, in trials that its model does not describe.

The experiment "wrong-worlds" fits each simulated log, and "dose-test" runs only the dose test, which needs no
fit. Two worlds in which the model is right serve as controls. Both count claims, and the first also checks
the intervals:

    claim           a verdict that some arm's effect falls or grows with use. It is false in a world without
                    wear, where use does not change the effects.
    as delivered    an arm's mean effect over the trial, whose true value the world knows
    rested          its effect with no recent use

A log is a trial's data. An arm's dose is its recent use, from 0 to 1, and wear is its effect's fall with
dose.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rogue_bayes._core.display import Table
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.fits import (
    convergence_note,
    convergence_record,
    convergence_summary,
    quiet_fit,
)
from rogue_bayes._experiments.machinery.monte_carlo import column_means, mean_of, rate_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS, IndependentScenario, KnownTrial
from rogue_bayes._randomization.dose import FALLS, GROWS, NOT_APPLICABLE, dose_test
from rogue_bayes._rogue.population import Population
from rogue_bayes._simulation.simulate import simulate
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"participants": 37, "decisions": 210}
# The as-delivered effect mixes far faster than the parameters behind it, so short chains serve.
SAMPLER = {"chains": 2, "tune": 150, "draws": 400, "retry": False}
DISTRUST = "differs_from_wcls"  # the caution that a fit's effect disagrees with the model-free estimate
BATCH = 25  # logs in one task, when nothing is fitted
DOSE_TEST_LEVEL = 0.05


@dataclass(frozen=True)
class Control:
    """A world in which the model is right, with no wear. The first active arm has no effect."""

    description: str
    policy: str

    def trial(self, seed: int, participants: int, decisions: int) -> KnownTrial:
        # With a spread of S, some people would wear, and a policy could pick them out.
        population = Population.example(theta=(0.0, 0.0, 0.3), mu_S=0.0, tau_S=1e-6)
        simulation = simulate(
            population,
            participants=participants,
            decisions=decisions,
            policy=self.policy,
            seed=seed,
            progress=False,
        )
        as_delivered = {arm: effects["as_delivered"] for arm, effects in simulation.effects.items()}
        return KnownTrial(simulation.log, as_delivered, wears=dict.fromkeys(as_delivered, False))


WORLDS: Mapping[str, IndependentScenario | Control] = INDEPENDENT_SCENARIOS | {
    "right-uniform": Control("The model is right: no wear, and rested effects of 0 and 0.3.", "uniform"),
    "right-adaptive": Control("As right-uniform, with arms chosen by clipped ROGUE-TS.", "rogue-ts-clipped"),
}


def run(study: Study, worlds: Sequence[str] = ()) -> StudyOutput:
    summaries = {}
    every_fit = []
    notes = [words.what_a_claim_is(DISTRUST)]
    for world in _chosen(worlds):
        fits = study.run(world, partial(fit_one, world=world, size=SIZE, sampler=SAMPLER))
        summaries[world] = _claims(world, fits) | intervals(fits)
        if isinstance(WORLDS[world], Control):
            lower, upper = np.transpose([fit["arms"][0]["rested"] for fit in fits])
            false_effects = rate_of((lower > 0) | (upper < 0))
            summaries[world]["false_rested_effect"] = false_effects
            notes.append(words.false_rested_effects(world, false_effects))
        every_fit += fits
    columns = {
        "claims": "claim about use",
        "bias": "bias, as delivered",
        "covered": "covered",
        "covered_or_cautioned": "covered or cautioned",
        "cautioned": "cautioned",
    }
    diagnostics = convergence_summary(every_fit)
    notes.append(convergence_note(SAMPLER, diagnostics))
    return _output(
        summaries, columns, about_fits={"sampler": SAMPLER, "diagnostics": diagnostics}, notes=notes
    )


def run_dose_test(study: Study, worlds: Sequence[str] = ()) -> StudyOutput:
    summaries = {}
    for world in _chosen(worlds):
        task = partial(dose_test_batch, world=world, size=SIZE)
        summaries[world] = _claims(world, study.run_batches(world, task, study.replications, BATCH))
    columns = {"claims": "claim about use", "not_applicable": "not applicable"}
    return _output(summaries, columns, about_fits={}, notes=[])


def _chosen(worlds: Sequence[str]) -> list[str]:
    """Each named world once, or all of them if none is named."""
    for world in worlds:
        if world not in WORLDS:
            raise InputError(f"There is no world {world!r}. {choices(world, WORLDS)}")
    return list(dict.fromkeys(worlds or WORLDS))


def fit_one(index: int, seed: int, *, world: str, size: Result, sampler: Result) -> Result:
    """The task of "wrong-worlds": what one fit's summary says about each active arm, beside the truth."""
    trial_seed, fit_seed = seeds(seed, 2)
    trial = WORLDS[world].trial(trial_seed, **size)
    fit = quiet_fit(trial.log, fit_seed, **sampler)
    summary = fit.summary()
    arms = []
    for arm, truth in trial.as_delivered.items():
        as_delivered = summary["effects"][arm]["as_delivered"]
        rested = summary["effects"][arm]["rested"]
        arms.append(
            {
                "truth": truth,
                "wears": trial.wears[arm],
                "verdict": summary["wear"][arm]["verdict"],
                "mean": as_delivered["mean"],
                "lower": as_delivered["lower"],
                "upper": as_delivered["upper"],
                "rested": [rested["lower"], rested["upper"]],
            }
        )
    codes = sorted({caution["code"] for caution in summary["cautions"]})
    return convergence_record(fit) | {"arms": arms, "cautions": codes}


def dose_test_batch(index: int, seed: int, *, world: str, size: Result) -> Result:
    """The task of "dose-test": each active arm's verdict, in a batch of logs."""
    trials = []
    for trial_seed in seeds(seed, BATCH):
        trial = WORLDS[world].trial(trial_seed, **size)
        results = dose_test(trial.log)
        arms = [{"verdict": result.verdict, "wears": trial.wears[arm]} for arm, result in results.items()]
        trials.append({"arms": arms})
    return {"trials": trials}


def _claims(world: str, logs: Sequence[Result]) -> Result:
    verdicts = _by_arm(logs, "verdict")
    return {
        "truth": WORLDS[world].description,
        "wears": any(arm["wears"] for arm in logs[0]["arms"]),
        "claims": rate_of(np.isin(verdicts, (FALLS, GROWS)).any(axis=1)),
        "not_applicable": rate_of(verdicts == NOT_APPLICABLE),
    }


def intervals(fits: Sequence[Result]) -> Result:
    """The bias and coverage of the as-delivered effects, and whether a fit that missed warned its user."""
    truth = _by_arm(fits, "truth")
    error = _by_arm(fits, "mean") - truth
    covered = (_by_arm(fits, "lower") <= truth) & (truth <= _by_arm(fits, "upper"))
    cautioned = np.array([DISTRUST in fit["cautions"] for fit in fits])
    return {
        "bias": mean_of(error.mean(axis=1)),
        "bias_by_arm": column_means(error),
        "covered": rate_of(covered),
        "covered_or_cautioned": rate_of(covered | cautioned[:, None]),
        "every_arm_covered_or_cautioned": rate_of(covered.all(axis=1) | cautioned),
        "cautioned": rate_of(cautioned),
        "logs_with_each_caution": dict(Counter(code for fit in fits for code in fit["cautions"])),
    }


def _by_arm(logs: Sequence[Result], key: str) -> np.ndarray:
    """(log, active arm)."""
    return np.array([[arm[key] for arm in log["arms"]] for log in logs])


def _output(
    summaries: Result, columns: Mapping[str, str], about_fits: Result, notes: Sequence[Finding]
) -> StudyOutput:
    """`columns` has the keys of a world's summary that the table shows, with their labels."""
    rows = []
    claims_by_panel: Result = {"without wear": {}, "with wear": {}}
    for world, summary in summaries.items():
        shares = [plus_or_minus(summary[key]) for key in columns]
        rows.append([world, "yes" if summary["wears"] else "no", *shares])
        claims_by_panel["with wear" if summary["wears"] else "without wear"][world] = summary["claims"]
    panels = {label: claims for label, claims in claims_by_panel.items() if claims}
    figure = figures.dots("Claims about use", "Share of logs with a claim", panels, reference=DOSE_TEST_LEVEL)

    title = f"Shares of logs of {SIZE['participants']} × {SIZE['decisions']}"
    descriptions = [[world, summary["truth"]] for world, summary in summaries.items()]
    return StudyOutput(
        results={"size": SIZE, "worlds": summaries} | about_fits,
        tables=[
            Table(title, ["world", "wear", *columns.values()], rows),
            Table("The worlds", ["world", "truth"], descriptions),
        ],
        figures={"claims": figure},
        notes=notes,
    )
