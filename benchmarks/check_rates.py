"""How often each check fires on logs drawn from the model, and on logs with its own fault.

    python benchmarks/check_rates.py [STUDY ...] [--scale 1] [--workers N] [--fits DIR] [--steady]
                                     [--case NAME]

The studies are:

    null          How often is each check flagged when the model is right?
    faults        How often is it flagged when the log has the fault that it looks for?
    habituation   What does `compare_habituation` conclude, with and without habituation or a trend?

`--scale` multiplies the number of logs. `--fits` keeps the fits of the first two in a folder, so that a
change to a check can be measured without fitting again. `--steady` fits the model with no curves in time.
The default's curves rightly take up a small shared decline, so that fault is made larger for them.
`--case` keeps only some kinds of log in the first study. To those of "default", every check applies.
"""

import argparse
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import rogue_bayes as rb
from rogue_bayes._core.display import text_table
from rogue_bayes._core.seeds import stream
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.regressors import Term, curve_terms

SHORT_FIT = {"chains": 2, "tune": 200, "draws": 400, "retry": False, "cores": 1, "progress": False}
STEADY = {"curve": False, "shared_dose": False}
CURVE_SD = 0.25  # of each piece of a true curve. It is about the prior's, for these outcomes' spread.
SIZE = {"participants": 30, "decisions": 150}
SMALL = {"participants": 20, "decisions": 80}  # for the other families, which are slower to fit
# The shipped model that fits each of those families.
MODELS = {"student_t": "robust", "bernoulli": "binary", "negative_binomial": "count", "hurdle": "hurdle"}
COVARIATES = (Term("mood", 0, 1), Term("place", 0.4, 0.5, "work", "home"))
# The fault that `faulty_log` makes for each check.
FAULTS = {
    "zeros": "2% of outcomes set to zero",
    "distribution": "noise with skewness 0.7",
    "dose": "−0.8 once an active arm has 7 of the last 15 decisions",
    "recovery": "−0.3 just after a prompt",
    "effect_over_time": "+0.7 for one arm in one period",
    "moderation": "one arm gains 0.2 for each SD of a covariate",
    "autocorrelation": "noise with a lag-1 correlation of 0.1",
    "shared_decline": "−0.5 over the study in every arm, or −4 where there are curves",
    "spread": "two groups whose levels are 4 apart",
    "participants": "−2 in one person's last quarter",
    "calibration": "t noise with 5 degrees of freedom",
}
# The change under constant use of each arm, logit A, and the trend over the study.
HABITUATION = {
    "B = 0": (0.0, 3.0, 0.0),
    "B = 0, trend −1": (0.0, 3.0, -1.0),
    "S = −1.8 and −1, half-life 5": ((0.0, -1.8, -1.0), 2.0, 0.0),
    "S = −1.8 and −1, half-life 14": ((0.0, -1.8, -1.0), 3.0, 0.0),
}


def with_outcomes(log, outcomes):
    return replace(log, outcome=outcomes.ravel())


def faulty_log(fault, seed, steady=True):
    """A Gaussian log, with noise of sd near 1, that breaks the model in the way that one check looks for."""
    trial = rb.simulate(**SIZE, seed=seed)
    rng = stream(seed, "fault")
    log = trial.log
    # These all broadcast to (participant, step). Time runs from 0 to 1.
    arm = log.played
    y = log.outcome.reshape(arm.shape)
    time = np.arange(arm.shape[1]) / arm.shape[1]
    mean = np.take_along_axis(trial.expected_outcomes, arm[..., None], axis=-1)[..., 0]
    person = np.arange(len(y))[:, None]

    def recent(events, window):
        """How many there were in the `window` decisions before each one."""
        return lfilter([0] + [1] * window, 1, events.astype(float))

    match fault:
        case "zeros":
            y = np.where(rng.random(y.shape) < 0.02, 0.0, y)
        case "distribution":
            y = mean + (rng.gamma(8, size=y.shape) - 8) / np.sqrt(8)
        case "dose":
            y = y - 0.8 * sum((arm == active) & (recent(arm == active, 15) >= 7) for active in (1, 2))
        case "recovery":
            y = y - 0.3 * recent(arm > 0, 1)
        case "effect_over_time":
            y = y + 0.7 * ((arm == 1) & (time >= 1 / 2) & (time < 2 / 3))
        case "moderation":
            mood = rng.normal(size=y.shape)
            log = replace(log, covariates={"mood": mood.ravel()})
            y = y + 0.2 * mood * (arm == 1)
        case "autocorrelation":
            y = mean + lfilter([1], [1, -0.1], y - mean)
        case "shared_decline":
            y = y - (0.5 if steady else 4.0) * time
        case "spread":
            y = y + 4.0 * (person % 2)
        case "participants":
            y = y - 2.0 * ((person == 0) & (time >= 3 / 4))
        case "calibration":
            y = mean + rng.standard_t(5, y.shape)
    return with_outcomes(log, y)


def null_log(case, seed):
    """A log from the model itself. The case is a family, "default", or the policy of a Gaussian trial."""
    if case in MODELS:
        return rb.simulate(rb.Population.example(case), **SMALL, seed=seed).log
    if case in ("default", "ordinal"):  # with covariates and curves in time
        curves = curve_terms(rb.Population.example().arms, SIZE["decisions"])
        gamma = [0.3, -0.3, *stream(seed, "curves").normal(0, CURVE_SD, len(curves))]
        population = rb.Population.example(
            rb.load_model(case).family, terms=(*COVARIATES, *curves), gamma=gamma
        )
        log = rb.simulate(population, **SIZE, availability=0.8, seed=seed).log
        return with_outcomes(log, log.outcome.round(1))  # as if so recorded, which gives it zeros
    return rb.simulate(**SIZE, policy=case, availability=0.8, seed=seed).log


def habituation_log(case, seed):
    change, logit_A, trend = HABITUATION[case]
    tau_S = 0.2 if np.any(change) else 0.0
    population = rb.Population.example(mu_S=change, mu_A=logit_A, tau_S=tau_S)
    log = rb.simulate(population, participants=20, decisions=150, seed=seed).log
    return with_outcomes(log, log.outcome + trend * log.step / log.step.max())


def model_for(case, steady):
    return rb.load_model(
        MODELS.get(case, case if case == "ordinal" else "default"), options=STEADY if steady else {}
    )


def checked(index, seed, *, make_log, case, folder, steady):
    """One replication: for each check that applies, whether it is flagged, its p-value and its grade."""
    path = Path(folder) / f"{case}-{'steady' if steady else 'default'}-{seed}.nc" if folder else None
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        if path and path.exists():
            fit = rb.load(path)
        else:
            fit = rb.fit(make_log(case, seed), model_for(case, steady), seed=seed, **SHORT_FIT)
            if path:
                fit.save(path)
    checks = rb.check(fit, progress=False)
    return {check.name: [check.flagged, check.p_value, check.grade] for check in checks if check.plot}


def compared(index, seed, *, case, steady):
    """One replication: the verdict, and each method's difference in log score."""
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        fit = rb.fit(habituation_log(case, seed), model_for(case, steady), seed=seed, **SHORT_FIT)
        comparison = rb.compare_habituation(fit, retry=False, cores=1, progress=False)
    return {"verdict": comparison.verdict, **comparison.to_frame()["difference"].to_dict()}


def share(results, name, level=None):
    """Among the logs to which a check applied, how many it flagged, or gave a p-value under `level`."""
    applied = [result[name] for result in results if name in result]
    fired = [flagged if level is None else p_value < level for flagged, p_value, _ in applied]
    return f"{sum(fired)}/{len(fired)}" if fired else "–"


def grades(results, name):
    return ", ".join(
        f"{grade} {count}" for grade, count in Counter(r[name][2] for r in results).items() if grade
    )


def null_study(run, folder, steady, cases=None):
    counts = {"uniform": 120, "rogue-ts-clipped": 20, **dict.fromkeys(MODELS, 30)}
    if not steady:  # in the other logs the true curves are flat
        counts |= {"default": 250, "ordinal": 60}
    results = {
        case: run(partial(checked, make_log=null_log, case=case, folder=folder, steady=steady), count, case)
        for case, count in counts.items()
        if not cases or case in cases
    }
    for case, of_case in results.items():
        given = [{grade for *_, grade in result.values()} - {""} for result in of_case]
        that_matter = sum(bool(each - {"predictions"}) for each in given)
        flagged = sum(map(bool, given))
        print(f"{case}: of {len(given)} logs, {flagged} have a flag, and {that_matter} one that matters")
    for level, title in ((None, "Flagged at the default rate"), (0.1, "p-value under 0.1")):
        rows = [[name, *(share(of_case, name, level) for of_case in results.values())] for name in FAULTS]
        print(f"{title}\n{text_table(['check', *results], rows)}\n", flush=True)


def fault_study(run, folder, steady):
    rows = []
    for name, fault in FAULTS.items():
        make_log = partial(faulty_log, steady=steady)
        results = run(partial(checked, make_log=make_log, case=name, folder=folder, steady=steady), 5, name)
        rows.append([name, fault, share(results, name), grades(results, name)])
    print(text_table(["check", "fault", "flagged", "grades"], rows) + "\n", flush=True)


def habituation_study(run, folder, steady):
    for case in HABITUATION:
        results = run(partial(compared, case=case, steady=steady), 4, case)
        verdicts = dict(Counter(result["verdict"] for result in results))
        loo = np.mean([result["loo"] for result in results])
        forecast = np.mean([result["forecast"] for result in results])
        print(f"{case}: {verdicts}; mean difference {loo:.1f} by LOO, {forecast:.1f} by forecast", flush=True)


def main():
    studies = {"null": null_study, "faults": fault_study, "habituation": habituation_study}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", choices=studies)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--fits")
    parser.add_argument("--steady", action="store_true")
    parser.add_argument("--case", action="append")
    arguments = parser.parse_args()
    studies["null"] = partial(null_study, cases=arguments.case)
    with Runner(workers=arguments.workers) as runner:

        def run(task, count, label):
            seed = int(stream(1, label).integers(2**31))
            count = max(1, round(count * arguments.scale))
            return runner.replicate(task, count, seed=seed, label=label).finished

        for name in arguments.studies or studies:
            studies[name](run, arguments.fits, arguments.steady)


if __name__ == "__main__":
    main()
