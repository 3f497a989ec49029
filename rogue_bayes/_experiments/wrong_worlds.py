"""What a fit claims, and whether it warns, in trials that its model does not describe."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rogue_bayes._core.display import Table
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._experiments import figures
from rogue_bayes._experiments.fits import convergence, convergence_note, quiet_fit
from rogue_bayes._experiments.other_worlds import OTHER_WORLDS, OtherWorld, WorldTrial
from rogue_bayes._experiments.study import Findings, Result, Study, estimate, rate, seeds, shown
from rogue_bayes._randomization.dose import FALLS, GROWS, NOT_APPLICABLE, dose_test
from rogue_bayes._rogue.population import Population
from rogue_bayes._simulation.simulate import simulate

SIZE = {"participants": 37, "decisions": 210}
# The as-delivered effect mixes far faster than the parameters behind it, so short chains serve.
SAMPLER = {"chains": 2, "tune": 150, "draws": 400, "retry": False}
DISTRUST = "differs_from_wcls"
BATCH = 25  # logs, when nothing is fitted


@dataclass(frozen=True)
class RightWorld:
    """Our own simulator, with no wear. The first active arm has no effect."""

    truth: str
    policy: str

    def trial(self, seed: int, participants: int, decisions: int) -> WorldTrial:
        # With a spread of S, some people would wear, and a policy could pick them out.
        population = Population.example(theta=(0.0, 0.0, 0.3), mu_S=0.0, tau_S=1e-6)
        run = simulate(
            population,
            participants=participants,
            decisions=decisions,
            policy=self.policy,
            seed=seed,
            progress=False,
        )
        delivered = {arm: effects["as_delivered"] for arm, effects in run.effects.items()}
        return WorldTrial(run.log, delivered, dict.fromkeys(delivered, False))


WORLDS: Mapping[str, OtherWorld | RightWorld] = OTHER_WORLDS | {
    "right-uniform": RightWorld("The model is right: no wear, and rested effects of 0 and 0.3.", "uniform"),
    "right-adaptive": RightWorld(
        "As right-uniform, with arms chosen by clipped ROGUE-TS.", "rogue-ts-clipped"
    ),
}


def fit_one(index: int, seed: int, *, world: str, size: Result, sampler: Result) -> Result:
    """What the summary of one fit says, beside the truth."""
    trial_seed, fit_seed = seeds(seed, 2)
    trial = WORLDS[world].trial(trial_seed, **size)
    fit = quiet_fit(trial.log, fit_seed, **sampler)
    summary = fit.summary()
    arms = [
        {
            "truth": truth,
            "wears": trial.wears[arm],
            "verdict": summary["wear"][arm]["verdict"],
            **{key: summary["effects"][arm]["as_delivered"][key] for key in ("mean", "lower", "upper")},
            "rested": [summary["effects"][arm]["rested"][key] for key in ("lower", "upper")],
        }
        for arm, truth in trial.as_delivered.items()
    ]
    codes = sorted({caution["code"] for caution in summary["cautions"]})
    return {"converged": fit.converged, "diagnostics": vars(fit.diagnostics), "arms": arms, "cautions": codes}


def dose_batch(index: int, seed: int, *, world: str, size: Result) -> Result:
    trials = (WORLDS[world].trial(each, **size) for each in seeds(seed, BATCH))
    return {
        "trials": [
            {"arms": [{"verdict": found.verdict, "wears": trial.wears[arm]} for arm, found in test.items()]}
            for trial in trials
            for test in [dose_test(trial.log)]
        ]
    }


def run(study: Study, worlds: Sequence[str] = ()) -> Findings:
    found, every_fit = {}, []
    for world in _chosen(worlds):
        fits = study.run(world, partial(fit_one, world=world, size=SIZE, sampler=SAMPLER))
        found[world] = _claims(world, fits) | intervals(fits)
        if isinstance(WORLDS[world], RightWorld):
            found[world]["false_rested_effect"] = rate(_rested_excludes_zero(fits))
        every_fit += fits
    columns = {
        "claims": "claim about use",
        "bias": "bias, as delivered",
        "covered": "covered",
        "covered_or_cautioned": "covered or cautioned",
        "cautioned": "cautioned",
    }
    diagnostics = convergence(every_fit)
    notes = [
        "A claim is a verdict of “falls with use” or “grows with use” for any arm. Bias and coverage are "
        f"over the active arms' 95% intervals. Cautioned means that the summary has {DISTRUST}.",
        *(
            f"In {world}, the rested interval of the arm with no effect leaves out zero in "
            f"{shown(each['false_rested_effect'])} of logs."
            for world, each in found.items()
            if "false_rested_effect" in each
        ),
        convergence_note(SAMPLER, diagnostics),
    ]
    return _findings(found, columns, {"sampler": SAMPLER, "diagnostics": diagnostics}, notes)


def run_dose_test(study: Study, worlds: Sequence[str] = ()) -> Findings:
    found = {
        world: _claims(
            world,
            study.run_batches(world, partial(dose_batch, world=world, size=SIZE), study.replications, BATCH),
        )
        for world in _chosen(worlds)
    }
    return _findings(found, {"claims": "claim about use", "not_applicable": "not applicable"}, {}, [])


def intervals(fits: Sequence[Result]) -> Result:
    truth, mean, lower, upper = (
        np.array([[arm[key] for arm in fit["arms"]] for fit in fits])
        for key in ("truth", "mean", "lower", "upper")
    )
    covered, cautioned = (
        (lower <= truth) & (truth <= upper),
        np.array([DISTRUST in f["cautions"] for f in fits]),
    )
    return {
        "bias": estimate((mean - truth).mean(axis=1)),
        "bias_by_arm": estimate(mean - truth),
        "covered": rate(covered),
        "covered_or_cautioned": rate(covered | cautioned[:, None]),
        "every_arm_covered_or_cautioned": rate(covered.all(axis=1) | cautioned),
        "cautioned": rate(cautioned),
        "logs_with_each_caution": dict(Counter(code for fit in fits for code in fit["cautions"])),
    }


def _chosen(worlds: Sequence[str]) -> list[str]:
    for world in worlds:
        if world not in WORLDS:
            raise InputError(f"There is no world {world!r}. {choices(world, WORLDS)}")
    return list(dict.fromkeys(worlds or WORLDS))


def _claims(world: str, logs: Sequence[Result]) -> Result:
    verdicts = np.array([[arm["verdict"] for arm in log["arms"]] for log in logs])
    return {
        "truth": WORLDS[world].truth,
        "wears": any(arm["wears"] for arm in logs[0]["arms"]),
        "claims": rate(np.isin(verdicts, (FALLS, GROWS)).any(axis=1)),
        "not_applicable": rate(verdicts == NOT_APPLICABLE),
    }


def _rested_excludes_zero(fits: Sequence[Result]) -> list[bool]:
    return [not lower <= 0 <= upper for lower, upper in (fit["arms"][0]["rested"] for fit in fits)]


def _findings(found: Result, columns: Mapping[str, str], more: Result, notes: Sequence[str]) -> Findings:
    title = f"Shares of logs of {SIZE['participants']} × {SIZE['decisions']}"
    rows = [
        [world, "yes" if each["wears"] else "no", *(shown(each[key]) for key in columns)]
        for world, each in found.items()
    ]
    tables = [
        Table(title, ["world", "wear", *columns.values()], rows),
        Table("The worlds", ["world", "truth"], [[world, each["truth"]] for world, each in found.items()]),
    ]
    panels = {
        label: points
        for label, wears in (("without wear", False), ("with wear", True))
        if (points := {world: each["claims"] for world, each in found.items() if each["wears"] == wears})
    }
    figure = figures.dots("Claims about use", "Share of logs with a claim", panels, mark=0.05)
    return Findings({"size": SIZE, "worlds": found, **more}, tables, {"claims": figure}, notes)
