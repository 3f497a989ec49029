"""Small fits that strain the plots and the report."""

import rogue_bayes as rb

ODD_ARMS = ("_x", "<script>", "$5_gift^", "$a$ or $b^$", "a & b", "a long name for one arm, which must wrap")
BRIEF = {"draws": 30, "tune": 30, "chains": 2, "retry": False}


def odd_fit(fit_once):
    """Three participants, six awkward names, and too few draws to converge."""
    log = rb.simulate(rb.Population.example(arms=ODD_ARMS), participants=3, decisions=60, seed=1).log
    return fit_once("odd names", log, **BRIEF)


def two_arm_fit(fit_once, model, **options):
    spec = rb.load_model(model, options=options)
    population = rb.Population.example(spec.family, arms=("none", "walk"))
    log = rb.simulate(population, participants=8, decisions=30, seed=1).log
    return fit_once(f"two arms {model}", log, model=spec, **BRIEF)
