"""The report's section on the next trial: the priors that this fit gives, and what policies would do.

It makes the priors, simulates a small comparison of four policies from them, and lays both out. These
*priors* are the fit's posterior as a start for the next trial, and *wear* is a loss of benefit with use.
"""

from rogue_bayes import plots
from rogue_bayes._core.findings import distinct, is_a
from rogue_bayes._fitting.result import Fit
from rogue_bayes._priors import describe
from rogue_bayes._priors.make import make_priors
from rogue_bayes._priors.priors import Priors
from rogue_bayes._report.blocks import Block, Heading, Section, Text, panel
from rogue_bayes._simulation.comparison import compare_policies, comparison_table, planned_decisions
from rogue_bayes._wording import priors as words

# These keep the comparison to a second or two.
PEOPLE = 480
MOST_DECISIONS = 400

TITLE = "Priors for the next trial"
WHAT_A_POLICY_IS = (
    "A policy is the rule that chooses the arm at each decision of the next trial. ROGUE-TS is one that "
    "learns about each participant as it goes. When greedy, it favours the arm that looks best at the "
    "moment. When looking ahead, it also counts what a prompt will cost at later decisions."
)
WHY_A_FLOOR = (
    "An arm whose probability falls near zero can no longer be tested, so a trial needs a floor: the "
    "design command finds one. For this comparison with your own bounds and more people: "
    "rogue-bayes policies PRIORS"
)


def section(fit: Fit) -> Section:
    if not fit.converged:
        refusal = Text("There are none, because the fit has not converged.", "caution")
        return Section("priors", TITLE, [refusal])
    priors = make_priors(fit)
    return Section("priors", TITLE, _about_priors(priors) + _about_policies(priors, fit.seed))


def _about_priors(priors: Priors) -> list[Block]:
    # The rest of what the priors say about wear is the dose test, which the report has under Effects.
    wear = [each for each in describe.wear_findings(priors) if is_a(each, words.priors_wear_is_modelled)]
    blocks: list[Block] = [Text(line) for line in [*describe.overview(priors), *wear]]
    blocks.append(describe.table(priors))
    return blocks


def _about_policies(priors: Priors, seed: int) -> list[Block]:
    decisions = min(planned_decisions(priors, None), MOST_DECISIONS)
    comparison = compare_policies(priors, decisions=decisions, people=PEOPLE, seed=seed, progress=False)
    figure = plots.action_probabilities(priors, look_ahead=True, decisions=decisions, seed=seed)
    verdicts = [Text(finding) for finding in comparison.findings()]
    # The comparison repeats the fit's cautions, which already stand at the top of the report.
    warnings = distinct(comparison.warnings, apart_from=describe.doubts(priors))
    cautions = [Text(warning, "caution") for warning in warnings]
    notes = [Text(note, "aside") for note in comparison.notes]
    return [
        Heading("Which policy?"),
        Text(WHAT_A_POLICY_IS),
        comparison_table(comparison),
        panel(figure, *verdicts, *cautions),
        *notes,
        Text(WHY_A_FLOOR, "aside"),
    ]
