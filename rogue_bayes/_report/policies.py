"""The report's section on the priors, and on what policies would do with them."""

from rogue_bayes import plots
from rogue_bayes._fitting.result import Fit
from rogue_bayes._priors import wording
from rogue_bayes._priors.make import make_priors
from rogue_bayes._report.blocks import Block, Section, Text, panel


def section(fit: Fit) -> Section:
    title = "Priors for the next trial"
    if not fit.converged:
        return Section(
            "priors", title, [Text("There are none, because the fit has not converged.", "caution")]
        )
    made = make_priors(fit)
    about = Text(
        "The plot follows simulated new participants under a light version of ROGUE-TS, with no bounds on "
        "its probabilities. An arm whose probability falls near zero can no longer be tested, so a trial "
        "needs a floor: the design command finds one.",
        "aside",
    )
    blocks: list[Block] = [
        panel(plots.action_probabilities(made, seed=fit.seed), *map(Text, wording.sentences(made)), about),
        wording.table(made),
    ]
    return Section("priors", title, blocks)
