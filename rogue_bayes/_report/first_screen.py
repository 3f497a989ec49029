"""The report's first section, "Findings": what a reader who stops after one screen must know.

It has the five answers that a printed fit opens with (`_fitting/answers.py`). Under "Can I trust this fit?"
they gain a line on the checks of the model, and a line on how much the model's priors decided.
"""

from rogue_bayes._checks.habituation import HabituationComparison
from rogue_bayes._checks.influence import MAIN_QUANTITIES, MOSTLY_PRIOR, SENSITIVE, PriorInfluence
from rogue_bayes._checks.result import Checks, in_brief
from rogue_bayes._fitting.answers import TRUST, Answer, answers
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._report.blocks import Block, Bullets, Question, Section, Text
from rogue_bayes._wording import fit as words


def section(
    summary: Summary, checks: Checks, influence: PriorInfluence, comparison: HabituationComparison | str
) -> Section:
    """`comparison` sets the model against one with no habituation, or is the reason that nothing does."""
    checked = checks_in_brief(checks, influence)
    if isinstance(comparison, HabituationComparison):
        checked.append(comparison.finding)
    about_checks = words.checks_are_below(any_flagged=any(check.matters for check in checks))

    blocks: list[Block] = []
    if not summary.converged:
        blocks.append(Text(words.answers_are_not_findings(), "caution"))
    blocks += [_as_block(answer) for answer in answers(summary, checked, about_checks)]
    return Section("findings", "Findings", blocks)


def _as_block(answer: Answer) -> Question:
    lines = answer.lines
    if answer.code == TRUST:  # its first two lines share a bullet, to keep the answers on one screen
        convergence, against_wcls, *checked = lines
        lines = [words.convergence_and_agreement(convergence, against_wcls), *checked]
    cautions = [Text(caution, "caution") for caution in answer.cautions]
    return Question(answer.question, [Bullets(lines), *cautions])


def checks_in_brief(checks: Checks, influence: PriorInfluence) -> list[str]:
    """A finding on the checks, and one on the influence of the model's priors. Neither has an ID."""
    return [in_brief(checks), _about_model_priors(influence)]


def _about_model_priors(influence: PriorInfluence) -> str:
    mostly_prior = _headlines_with(MOSTLY_PRIOR, influence)
    sensitive = _headlines_with(SENSITIVE, influence)
    if mostly_prior or sensitive:
        return words.headlines_lean_on_priors(mostly_prior, sensitive)
    return influence.headline


def _headlines_with(verdict: str, influence: PriorInfluence) -> dict[str, list[str]]:
    """For each of the effects and the half-life, the arms that have this verdict."""
    arms_by_quantity: dict[str, list[str]] = {}
    for (quantity, arm), its_verdict in influence.to_frame()["verdict"].items():
        if quantity in MAIN_QUANTITIES and its_verdict == verdict:
            arms_by_quantity.setdefault(quantity, []).append(arm)
    return arms_by_quantity
