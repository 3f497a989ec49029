"""The report's last section, "Methods": enough to describe the analysis in a paper, and to repeat it.

It has a paragraph that an author can adapt, the model's settings, the priors on its parameters, and the
libraries' versions. The priors that a fit hands on to the next trial have another section (policies.py).

A *term* is a column of the model's regression, such as a covariate. One that holds a logged probability has a
`projection`, the part of it that the other columns explain. "Spread" has two meanings: `setup.spread` is the
unit in which the priors are stated, and a parameter that `is_spread` is a standard deviation between people.
"""

import itertools

from rogue_bayes._core.display import Table, counted, number, short_number
from rogue_bayes._fitting.answers import has_dose_test
from rogue_bayes._fitting.effects import is_estimated
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._fitting.storage import SAMPLED_BY_USER
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import PRIORS
from rogue_bayes._report.blocks import Block, Fold, Section, Text
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.regressors import Term, moderators_of
from rogue_bayes._standard.description import Description
from rogue_bayes._standard.sentences import about_design, about_estimation
from rogue_bayes._wording.fit import analyse_for_a_paper

ABOUT_INTERVALS = "Posterior intervals are equal-tailed and hold 95%, unless they say otherwise."
ABOUT_THE_PRIORS = (
    "A name that starts with mu is a mean over participants, and one that starts with tau is a standard "
    "deviation between them. mu_A is on the logit scale. A coefficient in gamma is for one standard "
    "deviation of its covariate or, for a trend or a fade, for the whole study."
)


def section(fit: Fit, summary: Summary, description: Description) -> Section:
    setup = posterior_of(fit).setup
    standard = summary.standard
    paragraphs = [
        Text(analyse_for_a_paper(), "aside"),
        Text(f"{about_design(standard, description)} {about_estimation(standard)}"),
        Text(" ".join([*_describe_model(setup), *_describe_time(setup, summary), *_describe_pooling(setup)])),
        *(Text(note) for note in summary.model_notes),
        Text(" ".join([*_describe_tests(summary), _describe_sampling(fit), ABOUT_INTERVALS])),
    ]
    blocks: list[Block] = [_settings_table(fit), _model_priors_table(setup), Text(ABOUT_THE_PRIORS, "aside")]
    set_in_pymc = fit.spec.edits.get(PRIORS)
    if set_in_pymc:
        title = "Priors that were set in PyMC, in the units of the results"
        blocks.append(Table(title, ["variable", "as PyMC prints it"], list(set_in_pymc.items())))
    versions = ", ".join(f"{library} {version}" for library, version in fit.provenance()["versions"].items())
    blocks.append(Text(f"Fitted with {versions}.", "aside"))
    folds = [
        Fold("for-a-paper", "Paragraphs to adapt for a paper", paragraphs),
        Fold("settings", "The model's settings and priors", blocks),
    ]
    return Section("methods", "Methods", folds)


def _describe_model(setup: Setup) -> list[str]:
    options = setup.spec.options
    played = "the arm is played"
    if options["shared_dose"]:
        played += " or, for a prompt, when any prompt is (a shared dose)"
    # A term with no arm moves every arm alike. A category has one for each level, but is named once.
    adjusters = dict.fromkeys(_adjuster_in_words(term) for term in setup.terms if term.arm is None)
    adjusted = f", adjusted for {', '.join(adjusters)}" if adjusters else ""
    sentences = [
        "We fitted a hierarchical Bayesian form of the ROGUE (Reducing or Gaining Unknown Efficacy) model "
        "(Li, Mintz, Carpenter and Buman, Power Constrained Nonstationary Bandits with Habituation and "
        "Recovery Dynamics).",
        "Each participant has a state x for each arm, which moves at every decision point t as "
        f"x[t+1] = A·x[t] + B·π[t] + K. Here π is 1 when {played}, and otherwise 0.",
        "A is the share of the state that lasts to the next decision point, B is what one use adds to it, "
        "and K is what is added in any case. Constant use changes the state by S = B/(1 − A).",
        f"The outcome, {setup.log.info.outcome_label}, was modelled as {setup.family.description}. Its "
        f"linear predictor was the played arm's level θ plus its state{adjusted}.",
    ]
    if setup.classes:
        if not setup.classes.grouped:  # otherwise the note on the grouping lists them
            sentences.append(f"Its {len(setup.classes)} classes were {', '.join(setup.classes.labels)}.")
        sentences.append(
            "All participants shared the cutpoints, and each class was worth the mean of its outcomes."
        )
    if not options["habituation"]:
        sentences.append("B was fixed at zero for every arm.")
    elif not options["baseline_habituates"]:
        sentences.append("B was fixed at zero for the baseline.")
    moderators = [setup.log.info.covariate_label(name) for name in moderators_of(setup.terms)]
    if moderators:
        sentences.append(f"Each prompt's effect was linear in {', '.join(moderators)}.")
    return sentences


def _describe_time(setup: Setup, summary: Summary) -> list[str]:
    """What tells use from time: the terms in time, the kind of dose, and any random rates."""
    sentences = []
    if summary.in_time == "curve":
        pieces = counted(len(setup.coords["piece"]), "piece")
        sentences.append(
            "Each arm, the baseline too, had its own curve in time, which all participants shared: a random "
            f"walk in the square root of the time since entry, in {pieces}, starting from zero."
        )
        if setup.family.two_part:
            sentences.append("The log odds of an outcome above zero had curves of their own.")
    elif summary.in_time == "fade":
        sentences.append("Each arm had its own linear change with time.")
    else:
        sentences.append("No arm's effect could change with time alone.")
    if summary.dose_choice is not None:
        chosen = "the shared dose" if summary.dose_choice.shared else "each prompt's own dose"
        sentences.append(
            "Before sampling, we compared a dose (recent use) that all prompts share with each prompt's own, "
            "by the marginal likelihood of a linear model of the outcome's normal scores. The shared dose "
            "needed a Bayes factor of 20. The natural log of that factor was "
            f"{number(summary.dose_choice.log_bayes_factor)}, so we used {chosen}."
        )
    if setup.log.info.random_rates:
        sentences.append(
            "Participants' weekly rates of prompts were declared to be drawn at random. So the model did not "
            "adjust for them, and took the differences between them as evidence on wear."
        )
    return sentences


def _describe_pooling(setup: Setup) -> list[str]:
    names = {"A": "A"}
    if setup.spec.options["habituation"]:
        names["S"] = "S"
    if setup.family.has_sigma:
        names["sigma"] = "the size of the noise"
    pooled = [name for key, name in names.items() if setup.spec.vary[key]]
    common = [name for key, name in names.items() if not setup.spec.vary[key]]
    differing = _listed(["resting states", "starting states", *pooled])
    sentences = [f"Participants differed in {differing}, which were partially pooled."]
    if common:
        sentences.append(f"Within an arm, all participants had the same value of {_listed(common)}.")
    return sentences


def _describe_tests(summary: Summary) -> list[str]:
    """Only the tests that could be made, and the arms for which they could not."""
    wcls = "weighted and centred least squares (Boruvka et al. 2018)"
    compared = [arm.name for arm in summary.arms if is_estimated(arm.wcls) and not arm.no_wcls_because]
    if compared:
        sentences = [f"The as-delivered effect of {_listed(compared, 'and of')} was set against {wcls}."]
    else:
        sentences = [f"The log did not allow a comparison with {wcls}."]

    if not has_dose_test(summary):
        return [*sentences, "The log did not allow a test of wear by the randomization."]
    tested = [arm for arm, test in summary.wear.items() if test.tried]
    chance = "the randomization"
    if summary.log.info.random_rates:
        chance += ", of the weekly rates too,"
    sentences.append(
        f"The wear of {_listed(tested, 'and of')} was tested by regressing the effect on the part of the "
        f"recent dose that {chance} produced."
    )
    if summary.dose_choice is not None:
        sentences.append(
            "That test's level was split between the two kinds of dose, to allow for the choice."
        )
    return sentences


def _listed(names: list[str], joined_by: str = "and") -> str:
    *others, last = names
    return f"{', '.join(others)} {joined_by} {last}" if others else last


def _adjuster_in_words(term: Term) -> str:
    if term.projection is not None:  # only a logged probability has one
        return "the logged probabilities"
    return term.covariate or "a linear trend in time"


def _describe_sampling(fit: Fit) -> str:
    provenance = fit.provenance()
    sampler = provenance["sampler"]
    release = f"rogue-bayes {provenance['versions']['rogue-bayes']}"
    draws = f"{counted(sampler['chains'], 'chain')} of {sampler['draws']:,} draws"
    if provenance["method"] == SAMPLED_BY_USER:
        return (
            f"We sampled the model's posterior in PyMC: {draws}. We analysed them with {release}, whose "
            f"checks used the seed {fit.seed}."
        )
    thin = sampler.get("thin", 1)  # early files did not store it
    if thin > 1:
        draws += f" (one kept in every {thin})"
    target_accept = short_number(sampler["target_accept"], digits=4)
    retried = ", having lengthened or repeated a run that fell short" if provenance["retried"] else ""
    return (
        f"We sampled the posterior by NUTS, with {release}: {draws} after {sampler['tune']:,} of tuning, "
        f"at a target acceptance of {target_accept} and with seed {fit.seed}{retried}."
    )


def _settings_table(fit: Fit) -> Table:
    """With true and false in lower case, as a model file has them."""
    spec = fit.spec
    rows = [["model", f"{spec.name} ({spec.family})"]]
    # Once a fit has chosen the dose, its specification states the result and asks for no choice.
    options = {**spec.options, "choose_dose": fit.dose_choice is not None}
    rows += [[option, str(value).lower()] for option, value in options.items()]
    for parameter, varies in spec.vary.items():
        if parameter != "sigma" or family_named(spec.family).has_sigma:
            rows.append([f"{parameter} varies between participants", str(varies).lower()])
    rows.append(["weekly rates declared random", str(fit.log.info.random_rates).lower()])
    rows.append(["method of computing the likelihood", fit.provenance()["method"]])
    rows.append(["seed", str(fit.seed)])
    return Table("Settings", ["setting", "value"], rows)


def _model_priors_table(setup: Setup) -> Table:
    """The priors that were not set in PyMC. They are stated for the standardised linear predictor."""
    rows = []
    for name in setup.priors:
        if name not in setup.spec.edits.get(PRIORS, {}):
            rows += [[name, elements, law] for law, elements in _elements_by_prior(setup, name).items()]
    sign = "+" if setup.center < 0 else "−"
    scale = f"(linear predictor {sign} {number(abs(setup.center))}) / {number(setup.spread)}"
    return Table(f"The model's priors, on the scale of {scale}", ["parameter", "for", "prior"], rows)


def _elements_by_prior(setup: Setup, name: str) -> dict[str, str]:
    """Each distinct prior of a parameter, in words, with the arms or terms that have it."""
    parameter = setup.parameters[name]
    prior = setup.priors[name]
    labels = itertools.product(*(setup.coords[dim] for dim in parameter.dims))
    elements: dict[str, list[str]] = {}
    for label, mean, sd in zip(labels, prior.mean.ravel(), prior.sd.ravel(), strict=True):
        if name == "mu_S" and not setup.habituates[setup.log.arms.index(label[0])]:
            law = "fixed at 0"
        elif parameter.is_spread:
            law = f"half-normal(scale {number(sd)})"
        else:
            law = f"normal(mean {number(mean)}, sd {number(sd)})"
        elements.setdefault(law, []).append(" ".join(map(str, label)))
    if len(elements) == 1 and parameter.dims:
        return dict.fromkeys(elements, f"every {' and '.join(parameter.dims)}")
    return {law: ", ".join(names) for law, names in elements.items()}
