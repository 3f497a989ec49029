"""The report's section on the next trial: what policies would do, and the priors that this fit gives.

It makes the priors, simulates a small comparison of four policies from them, and lays both out. These
*priors* are the fit's posterior as a start for the next trial, and *wear* is a loss of benefit with use.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rogue_bayes import plots
from rogue_bayes._core.display import NO_FIGURE, Table
from rogue_bayes._core.findings import Finding, distinct, is_a
from rogue_bayes._core.second_process import begin
from rogue_bayes._fitting.result import Fit
from rogue_bayes._priors import describe
from rogue_bayes._priors.make import make_priors
from rogue_bayes._priors.priors import Priors
from rogue_bayes._report.blocks import Block, Fold, Section, Text, panel
from rogue_bayes._simulation.comparison import (
    PolicyComparison,
    compare_policies,
    comparison_table,
    planned_decisions,
)
from rogue_bayes._wording import fit as words
from rogue_bayes._wording import priors as priors_words
from rogue_bayes._wording import simulation as simulation_words
from rogue_bayes._wording.units import Units

# These keep the comparison to a second or two.
PEOPLE = 480
MOST_DECISIONS = 400

TITLE = "The next trial's policy"
WHAT_A_POLICY_IS = (
    "A policy chooses the arm at each decision. Ours, ROGUE-TS, learns about each participant. When greedy, "
    "it favours what looks best now. When looking ahead, it also counts what a prompt will cost later."
)
WHY_A_FLOOR = (
    "An arm whose probability falls near zero can no longer be tested, so a trial needs a floor: the "
    "design command finds one. For this comparison with your own bounds and more people: "
    "rogue-bayes policies PRIORS"
)


@dataclass(frozen=True)
class NextTrial:
    """A converged fit's priors, and how four policies would do with them."""

    priors: Priors
    await_comparison: Callable[[], PolicyComparison]  # it may be under way in a second process
    units: Units

    @cached_property
    def comparison(self) -> PolicyComparison:
        return self.await_comparison()

    def against(self, rival: str) -> Finding:
        """How looking ahead compares with "fixed" or "greedy"."""
        difference = self.comparison.ahead_minus[rival]
        direction = self.priors.info.goal * int(np.sign(difference.value)) if difference.excludes_zero else 0
        warnings = self.comparison.warnings
        return words.policy_against_rival(
            rival=rival,
            direction=direction,
            difference=difference,
            beyond_pilot=any(is_a(warning, simulation_words.beyond_pilot_doses) for warning in warnings),
            units=self.units,
        )


def next_trial(fit: Fit, units: Units) -> NextTrial:
    priors = make_priors(fit)
    decisions = min(planned_decisions(priors, None), MOST_DECISIONS)
    compare = partial(
        compare_policies, priors, decisions=decisions, people=PEOPLE, seed=fit.seed, progress=False
    )
    return NextTrial(priors, begin(compare), units)


def section(trial: NextTrial | None) -> Section:
    if trial is None:
        refusal = Text("There are no priors for one, because the fit has not converged.", "caution")
        return Section("policy", TITLE, [refusal])
    priors, comparison = trial.priors, trial.comparison
    # The comparison repeats the fit's cautions, which already stand at the top of the report.
    warnings = distinct(comparison.warnings, apart_from=describe.doubts(priors))
    figure = plots.action_probabilities(
        priors, look_ahead=True, decisions=comparison.decisions, seed=comparison.seed
    )
    notes = [Text(note, "aside") for note in (*comparison.notes, WHY_A_FLOOR)]
    blocks: list[Block] = [
        Text(WHAT_A_POLICY_IS),
        _table(comparison, trial.units),
        *(Text(_in_readers_terms(warning, trial.units), "caution") for warning in warnings),
        Fold(
            "probabilities",
            "What the policy would send",
            [panel(figure, Text(trial.against("greedy")), *notes)],
        ),
        Fold("priors", "The priors that it starts from", _about_priors(priors)),
    ]
    return Section("policy", TITLE, blocks)


def _table(comparison: PolicyComparison, units: Units) -> Table:
    """The comparison's own table, with its changes in the reader's terms."""
    printed = comparison_table(comparison)
    rows = [
        [label, NO_FIGURE if name == "never" else units.cell_if_telling(policy.change), prompts, shares]
        for (name, policy), (label, *_, prompts, shares) in zip(
            comparison.policies.items(), printed.rows, strict=True
        )
    ]
    title = f"What new participants could expect over {comparison.decisions:,} decisions, by the model"
    return Table(title, ["policy", f"change{units.of_effects}", *printed.header[-2:]], rows)


def _in_readers_terms(warning: Finding, units: Units) -> Finding:
    """The warning on the pilot's doses, with the price of a budget in the same unit as the table."""
    advice = warning.fields.get("advice")
    if not (isinstance(advice, Finding) and is_a(advice, simulation_words.stay_inside_by_budget)):
        return warning
    prompts, window, price = (advice.fields[name] for name in ("prompts", "window", "price"))
    priced = words.stay_inside_at_a_price(prompts, window, price, units)
    return simulation_words.beyond_pilot_doses(**{**warning.fields, "advice": priced})


def _about_priors(priors: Priors) -> list[Block]:
    """Without the dose test, the half-lives and the choice of dose, which the report has under Wear."""
    lines = [
        line for line in describe.overview(priors) if not is_a(line, priors_words.priors_dose_was_chosen)
    ]
    lines += [
        line for line in describe.wear_findings(priors) if is_a(line, priors_words.priors_wear_is_modelled)
    ]
    return [*(Text(line) for line in lines), describe.table(priors, with_half_lives=False)]
