"""What a fit claims, and whether it warns, in trials that its model does not describe.

The experiment "wrong-worlds" fits each simulated log, and "dose-test" runs only the dose test, which needs no
fit. Three worlds in which the model is right serve as controls. Both count claims, and the first also checks
the intervals:

    claim           a verdict that some arm's effect falls or grows with use. It is false in a world without
                    wear, where use does not change the effects.
    as delivered    an arm's mean effect over the trial, whose true value the world knows
    rested          its effect at entry, with no recent use
    slope           what a full dose adds to its effect. The arm's dose rises as the baseline's falls, so in
                    the model this is the arm's μ_S plus the baseline's, where μ_S is the mean change in an
                    arm's outcome under constant use.

A log is a trial's data. An arm's dose is its recent use, from 0 to 1, and wear is its effect's fall with
dose.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rogue_bayes._analysis.cross_check import cross_check
from rogue_bayes._core.arrays import Floats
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
from rogue_bayes._fitting.result import Fit
from rogue_bayes._kernels.mixing import rhat_and_ess
from rogue_bayes._randomization.dose import FALLS, GROWS, NOT_APPLICABLE, dose_test
from rogue_bayes._rogue.population import Population
from rogue_bayes._simulation.simulate import simulate
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"participants": 37, "decisions": 210}
# The effects and the slope mix faster than the worst parameter behind them, so short chains serve.
SAMPLER = {"chains": 2, "tune": 150, "draws": 250, "retry": False}
DISTRUST = "differs_from_wcls"  # the caution that a fit's effect disagrees with the model-free estimate
BATCH = 25  # logs in one task, when nothing is fitted
DOSE_TEST_LEVEL = 0.05
# The worlds with one prompt and no rested effect, and the tests that are asked whether they find one.
WITHOUT_RESTED_EFFECT = ("right-null", "common-novelty")
RESTED_TESTS = {"posterior": "posterior", "corrected": "corrected test"}
RESTED_LEVEL = 0.05


@dataclass(frozen=True)
class Control:
    """A world in which the model is right. The first active arm has no rested effect."""

    description: str
    population: Population
    policy: str = "uniform"

    def trial(self, seed: int, participants: int, decisions: int) -> KnownTrial:
        simulation = simulate(
            self.population,
            participants=participants,
            decisions=decisions,
            policy=self.policy,
            seed=seed,
            progress=False,
        )
        as_delivered = {arm: effects["as_delivered"] for arm, effects in simulation.effects.items()}
        slopes = _slopes(self.population).tolist()
        return KnownTrial(simulation.log, as_delivered, slope=dict(zip(as_delivered, slopes, strict=True)))


def _slopes(population: Population) -> Floats:
    """(..., active arm)."""
    return population.mu_S[..., 1:] + population.mu_S[..., :1]


# With a spread of S, some people would wear, and a policy could pick them out.
_NO_WEAR = Population.example(theta=(0.0, 0.0, 0.3), mu_S=0.0, tau_S=1e-6)
WORLDS: Mapping[str, IndependentScenario | Control] = INDEPENDENT_SCENARIOS | {
    "right-uniform": Control("The model is right: no wear, and rested effects of 0 and 0.3.", _NO_WEAR),
    "right-adaptive": Control(
        "As right-uniform, with arms chosen by clipped ROGUE-TS.", _NO_WEAR, policy="rogue-ts-clipped"
    ),
    "right-null": Control(
        "The model is right: one prompt with no rested effect, which a full dose lowers by 0.9.",
        Population.example(arms=("none", "prompt"), theta=0.0),
    ),
}


def run(study: Study, worlds: Sequence[str] = ()) -> StudyOutput:
    summaries = {}
    every_fit = []
    notes = [words.what_a_claim_is(DISTRUST)]
    for world in _chosen(worlds):
        fits = study.run(world, partial(fit_one, world=world, size=SIZE, sampler=SAMPLER))
        summaries[world] = _claims(world, fits) | intervals(fits) | slope_and_rested(fits)
        if world in WITHOUT_RESTED_EFFECT:
            found = {test: rate_of(_by_arm(fits, f"{test}_rejects")) for test in RESTED_TESTS}
            summaries[world]["rested_effect_found"] = found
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
    about_fits = {"sampler": SAMPLER, "diagnostics": diagnostics}
    return _output(summaries, columns, about_fits, notes, further_tables=_tables_of_fits(summaries))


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
    slopes = _slope_records(fit)
    checked = cross_check(fit, alpha=RESTED_LEVEL) if world in WITHOUT_RESTED_EFFECT else None
    arms = []
    for (arm, truth), slope in zip(trial.as_delivered.items(), slopes, strict=True):
        as_delivered = summary["effects"][arm]["as_delivered"]
        rested = summary["effects"][arm]["rested"]
        record = {
            "truth": truth,
            "true_slope": trial.slope[arm],
            "verdict": summary["wear"][arm]["verdict"],
            "mean": as_delivered["mean"],
            "lower": as_delivered["lower"],
            "upper": as_delivered["upper"],
            "rested": [rested["lower"], rested["upper"]],
        }
        if checked is not None:
            record |= {f"{test}_rejects": bool(getattr(checked[arm], test).reject) for test in RESTED_TESTS}
        arms.append(record | slope)
    codes = sorted({caution["code"] for caution in summary["cautions"]})
    return convergence_record(fit) | {"arms": arms, "cautions": codes}


def _slope_records(fit: Fit) -> list[Result]:
    """For each active arm: its slope's mean and 95% interval, and the effective draws behind them."""
    draws = _slopes(fit.population).T  # (active arm, draw), with one chain after another
    chains = fit.effect_draws().sizes["chain"]
    _, ess, _ = rhat_and_ess(draws.reshape(len(draws), chains, -1))
    return [
        {
            "slope_mean": float(of_arm.mean()),
            "slope": np.quantile(of_arm, [0.025, 0.975]).tolist(),
            "slope_ess": float(effective),
        }
        for of_arm, effective in zip(draws, ess, strict=True)
    ]


def dose_test_batch(index: int, seed: int, *, world: str, size: Result) -> Result:
    """The task of "dose-test": each active arm's verdict, in a batch of logs."""
    trials = []
    for trial_seed in seeds(seed, BATCH):
        trial = WORLDS[world].trial(trial_seed, **size)
        results = dose_test(trial.log)
        arms = [{"verdict": each.verdict, "true_slope": trial.slope[arm]} for arm, each in results.items()]
        trials.append({"arms": arms})
    return {"trials": trials}


def _claims(world: str, logs: Sequence[Result]) -> Result:
    verdicts = _by_arm(logs, "verdict")
    return {
        "truth": WORLDS[world].description,
        "wears": any(arm["true_slope"] != 0 for arm in logs[0]["arms"]),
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


def slope_and_rested(fits: Sequence[Result]) -> Result:
    """How well the slope on dose is found, and the widths of its intervals and of the rested effect's."""
    truth = _by_arm(fits, "true_slope")
    lower, upper = np.moveaxis(_by_arm(fits, "slope"), -1, 0)
    rested_lower, rested_upper = np.moveaxis(_by_arm(fits, "rested"), -1, 0)
    return {
        "true_slope": float(truth.mean()),
        "slope": mean_of(_by_arm(fits, "slope_mean").mean(axis=1)),
        "slope_covered": rate_of((lower <= truth) & (truth <= upper)),
        "slope_width": mean_of((upper - lower).mean(axis=1)),
        "slope_median_ess": float(np.median(_by_arm(fits, "slope_ess"))),
        "rested_width": mean_of((rested_upper - rested_lower).mean(axis=1)),
    }


def _tables_of_fits(summaries: Result) -> list[Table]:
    """The slopes, and then the false rested effects if any world that has none was run."""
    columns = {
        "slope": "mean estimate",
        "slope_covered": "covered",
        "slope_width": "width",
        "rested_width": "width, rested effect",
    }
    slope_rows = []
    null_rows = []
    for world, summary in summaries.items():
        truth = f"{summary['true_slope']:g}".replace("-", "−")
        estimates = [plus_or_minus(summary[key]) for key in columns]
        slope_rows.append([world, truth, *estimates, f"{summary['slope_median_ess']:.0f}"])
        if "rested_effect_found" in summary:
            null_rows.append([world, *map(plus_or_minus, summary["rested_effect_found"].values())])
    header = ["world", "true slope", *columns.values(), "median ESS of the slope"]
    tables = [Table("The effect's slope on dose, with 95% intervals", header, slope_rows)]
    if null_rows:
        title = f"Rested effects found where there is none, one-sided at a nominal {RESTED_LEVEL}"
        tables.append(Table(title, ["world", *RESTED_TESTS.values()], null_rows))
    return tables


def _by_arm(logs: Sequence[Result], key: str) -> np.ndarray:
    """(log, active arm), and then the two ends of an interval."""
    return np.array([[arm[key] for arm in log["arms"]] for log in logs])


def _output(
    summaries: Result,
    columns: Mapping[str, str],
    about_fits: Result,
    notes: Sequence[Finding],
    further_tables: Sequence[Table] = (),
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
            *further_tables,
            Table("The worlds", ["world", "truth"], descriptions),
        ],
        figures={"claims": figure},
        notes=notes,
    )
