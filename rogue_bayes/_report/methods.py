"""The report's last section, "Methods": enough to describe the analysis in a paper, and to repeat it.

It has a paragraph that an author can adapt, the model's settings, the priors on its parameters, and the
libraries' versions. The priors that a fit hands on to the next trial have another section (policies.py).

A *term* is a column of the model's regression, such as a covariate. One that holds a logged probability has a
`projection`, the part of it that the other columns explain. "Spread" has two meanings: `setup.spread` is the
unit in which the priors are stated, and a parameter that `is_spread` is a standard deviation between people.
"""

from rogue_bayes._core.display import Table, counted, number, short_number
from rogue_bayes._fitting.result import Fit, posterior_of
from rogue_bayes._fitting.storage import SAMPLED_BY_USER
from rogue_bayes._model.spec import PRIORS
from rogue_bayes._report.blocks import Block, Section, Text
from rogue_bayes._rogue.families import family_named, parameters_of
from rogue_bayes._rogue.regressors import Term, moderators_of

ABOUT_INTERVALS = "Posterior intervals are equal-tailed and hold 95%, unless they say otherwise."


def section(fit: Fit) -> Section:
    blocks: list[Block] = [
        Text(f"{_describe_model(fit)} {_describe_sampling(fit)} {ABOUT_INTERVALS}"),
        _settings_table(fit),
        _model_priors_table(fit),
    ]
    set_in_pymc = fit.spec.edits.get(PRIORS)
    if set_in_pymc:
        title = "Priors that were set in PyMC, in the units of the results"
        blocks.append(Table(title, ["variable", "as PyMC prints it"], list(set_in_pymc.items())))
    versions = ", ".join(f"{library} {version}" for library, version in fit.provenance()["versions"].items())
    blocks.append(Text(f"Fitted with {versions}.", "aside"))
    return Section("methods", "Methods", blocks)


def _describe_model(fit: Fit) -> str:
    terms = fit.population.terms
    # A term with no arm moves every arm alike. A category has one for each level, but is named once.
    adjusters = dict.fromkeys(_adjuster_in_words(term) for term in terms if term.arm is None)
    adjusted = f", adjusted for {', '.join(adjusters)}" if adjusters else ""
    sentences = [
        "We fitted a hierarchical Bayesian form of the ROGUE model (Li, Mintz, Carpenter and Buman, Power "
        "Constrained Nonstationary Bandits with Habituation and Recovery Dynamics).",
        "Each participant has a state for each arm, which moves at every decision point as "
        "x[t+1] = A·x[t] + B·π[t] + K, where π is 1 when the arm is played.",
        f"The outcome, {fit.log.info.outcome_label}, was modelled as "
        f"{family_named(fit.spec.family).description}, with the played arm's θ + x as its linear "
        f"predictor{adjusted}.",
    ]
    moderators = moderators_of(terms)
    if moderators:
        sentences.append(f"Each prompt's effect was linear in {', '.join(moderators)}.")
    if fit.spec.options["fade"]:
        sentences.append("Each arm had its own linear change with time.")
    if fit.spec.options["shared_dose"]:
        sentences.append("For an active arm, π was 1 when any active arm was played.")
    sentences.append(
        "Participants' parameters were partially pooled. Each as-delivered effect was set against weighted "
        "and centred least squares (Boruvka et al. 2018), and wear was tested by regressing the effect on "
        "the part of the recent dose that the randomization produced."
    )
    return " ".join(sentences)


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
    rows += [[option, str(value).lower()] for option, value in spec.options.items()]
    for parameter, varies in spec.vary.items():
        if parameter != "sigma" or family_named(spec.family).has_sigma:
            rows.append([f"{parameter} varies between participants", str(varies).lower()])
    rows.append(["likelihood", fit.provenance()["method"]])
    rows.append(["seed", str(fit.seed)])
    return Table("Settings", ["setting", "value"], rows)


def _model_priors_table(fit: Fit) -> Table:
    """The priors that were not set in PyMC. They are stated for the standardised linear predictor."""
    setup = posterior_of(fit).setup
    parameters = parameters_of(setup.family)
    rows = []
    for name, prior in setup.priors.items():
        if name in fit.spec.edits.get(PRIORS, {}):
            continue
        # A parameter by arm or by term has a prior for each element. Those that are alike are given once.
        if parameters[name].is_spread:
            laws = [f"half-normal({number(sd)})" for sd in prior.sd.ravel()]
        else:
            elements = zip(prior.mean.ravel(), prior.sd.ravel(), strict=True)
            laws = [f"normal({number(mean)}, {number(sd)})" for mean, sd in elements]
        rows.append([name, "; ".join(dict.fromkeys(laws))])
    sign = "+" if setup.center < 0 else "−"
    scale = f"(linear predictor {sign} {number(abs(setup.center))}) / {number(setup.spread)}"
    return Table(f"The model's priors, on the scale of {scale}", ["parameter", "prior (mean, sd)"], rows)
