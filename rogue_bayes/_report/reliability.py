"""Two folds of the report's section "Checks": whether the sampler worked, and whether other methods agree.

An arm's *rested* effect is the one at entry, before any use, and its *as-delivered* effect is the average in
this trial. WCLS is weighted and centred least squares, which rests on the randomization alone.
"""

import math
from collections.abc import Sequence

from rogue_bayes._analysis.cross_check import ArmComparison, CrossCheck, notes_of, warnings_of
from rogue_bayes._core.display import Table
from rogue_bayes._core.estimate import Estimate, with_normal_interval
from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._fitting.sampling.convergence import MAX_RHAT, MIN_ESS, Diagnostics
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._randomization.contrast import Contrast, p_text
from rogue_bayes._report.blocks import Block, Fold, Heading, Text
from rogue_bayes._wording import analysis as words

ABOUT_DIAGNOSTICS = (
    "R-hat is near 1 when the sampler's separate chains agree. ESS is the number of independent draws that "
    "they are worth, for an estimate (bulk) and for its interval (tail). A divergence is a step at which the "
    "sampler lost its way. These say whether the sampler worked, and not whether the model suits the log."
)
ABOUT_CROSS_CHECK = (
    "The model's estimates, called the posterior, are set against classical one-sided tests. WCLS tests the "
    "effect as delivered. Where the outcome allows, the corrected pooled test takes the rested effect. For "
    "all their figures: rogue-bayes test FIT"
)
# With these causes, two methods have much the same estimate, and only fall on either side of a threshold.
HARMLESS = (words.gap_from_borderline_evidence, words.gap_from_spread_between_people)


def convergence(diagnostics: Diagnostics, sampling_notes: Sequence[str]) -> Fold:
    """Whether the sampler worked, after any note on a run that was lengthened, repeated or thinned."""
    enough = f"at least {MIN_ESS}"
    rhat = f"{diagnostics.max_rhat:.3f} ({diagnostics.worst_rhat_parameter})"
    bulk = f"{diagnostics.min_ess_bulk:,.0f} ({diagnostics.worst_ess_parameter})"
    rows = [["largest R-hat", rhat, f"at most {MAX_RHAT}"], ["smallest bulk ESS", bulk, enough]]
    if diagnostics.min_ess_tail is not None:  # early files did not store it
        tail = f"{diagnostics.min_ess_tail:,.0f} ({diagnostics.worst_tail_parameter})"
        rows.append(["smallest tail ESS", tail, enough])
    rows.append(["divergences", f"{diagnostics.divergences:,}", "none"])

    blocks: list[Block] = [Text(note) for note in sampling_notes]
    blocks.append(Table("The worst value over all parameters", ["measure", "value", "needed"], rows))
    blocks.append(Text(ABOUT_DIAGNOSTICS, "aside"))
    return Fold("convergence", "Convergence", blocks, needs_attention=not diagnostics.converged)


def cross_check(result: CrossCheck, summary: Summary) -> Fold:
    """Each arm's verdict. Its figures are under "Effects", except for those of the pooled test."""
    blocks: list[Block] = [Text(ABOUT_CROSS_CHECK)]
    for arm, comparison in result.arms.items():
        blocks += [Heading(arm), Text(_verdict(comparison))]
    pooled = [
        [
            arm,
            summary.units.cell_if_telling(_with_its_interval(each.corrected)),
            p_text(each.corrected.p_value),
        ]
        for arm, each in result.arms.items()
        if not math.isnan(each.corrected.p_value)
    ]
    if pooled:
        title = f"The rested effect by the corrected pooled test{summary.units.of_effects}"
        blocks.append(Table(title, ["arm", "estimate (± 1.96 SE)", "p (one-sided)"], pooled))
    blocks += [Text(warning, "caution") for warning in warnings_of(result)]
    blocks += [Text(note, "aside") for note in notes_of(result)]
    needs_attention = any(map(_is_in_dispute, result.arms.values()))
    return Fold("cross-check", "The model against classical tests", blocks, needs_attention)


def _with_its_interval(test: Contrast) -> Estimate:
    return with_normal_interval(test.estimate, test.se)


def _verdict(comparison: ArmComparison) -> Finding:
    """Risk ratios that agree are not quoted again."""
    parts = dict(comparison.verdict.fields)
    if is_a(parts["risk_ratio"], words.risk_ratios_agree):
        parts["risk_ratio"] = None
    return words.cross_check_verdict(**parts)


def _is_in_dispute(comparison: ArmComparison) -> bool:
    parts = comparison.verdict.fields
    differences = parts["agreement"].fields.get("differences", ())
    is_serious = any(not is_a(difference.fields.get("cause"), *HARMLESS) for difference in differences)
    return is_serious or is_a(parts["risk_ratio"], words.risk_ratios_differ)
