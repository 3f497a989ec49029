"""The report's first section, "Findings": what a reader who stops after one screen must know.

It has the main answers that the command line prints (`_fitting/answers.py`), and the one figure that shows
them.
"""

from rogue_bayes import plots
from rogue_bayes._checks.influence import MOSTLY_PRIOR, SENSITIVE, PriorInfluence, main_quantities
from rogue_bayes._fitting.answers import Answer, Further, main_answers
from rogue_bayes._fitting.result import Fit
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._randomization.dose import FALLS, GROWS
from rogue_bayes._report.blocks import Block, Bullets, Question, Section, Text, panel
from rogue_bayes._wording import fit as words
from rogue_bayes.plots._effects import over_time


def section(fit: Fit, summary: Summary, further: Further) -> Section:
    blocks: list[Block] = []
    if not summary.converged:
        blocks.append(Text(words.answers_are_not_findings(), "caution"))
    if leads_with_use(summary):
        blocks.append(panel(plots.effect_by_use(fit)))
    else:
        blocks.append(panel(over_time(fit, period=None, time_alone=False)))
    blocks += [_as_block(answer) for answer in main_answers(summary, further)]
    return Section("findings", "Findings", blocks)


def leads_with_use(summary: Summary) -> bool:
    """A plot against use suggests that use is the cause, so it is drawn only if the dose test shows that."""
    return any(test.verdict in (FALLS, GROWS) for test in summary.wear.values())


def _as_block(answer: Answer) -> Question:
    cautions = [Text(caution, "caution") for caution in answer.cautions]
    return Question(answer.question, [Bullets(answer.lines), *cautions])


def about_model_priors(influence: PriorInfluence) -> str:
    """How much the model's priors decided of the effects, and of how fast prompts wear."""
    mostly_prior = _headlines_with(MOSTLY_PRIOR, influence)
    sensitive = _headlines_with(SENSITIVE, influence)
    if mostly_prior or sensitive:
        return words.headlines_lean_on_priors(mostly_prior, sensitive)
    return words.data_decided_headlines()


def _headlines_with(verdict: str, influence: PriorInfluence) -> dict[str, list[str]]:
    """For each of the effects and the half-life, the arms that have this verdict."""
    arms_by_quantity: dict[str, list[str]] = {}
    for (quantity, arm), its_verdict in main_quantities(influence)["verdict"].items():
        if its_verdict == verdict:
            arms_by_quantity.setdefault(quantity, []).append(arm)
    return arms_by_quantity
