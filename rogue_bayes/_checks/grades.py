"""Whether a flag matters: how large its misfit is, and what that puts in doubt.

A check's verdict says only that a misfit is clear, which in a long log a tiny one is too. So each flag also
gets one of three grades, from the most serious to the least:

    effects        an effect that the fit reports may be wrong, and so may priors made from it
    priors         the average effects stand, but a policy or a simulated trial would start from a wrong world
    predictions    only predictions for one person are off

A misfit below its limit here always gets the last. The limits are conventions, which docs/checking.md lists.
"""

from dataclasses import dataclass
from typing import Final, Literal

from rogue_bayes._core.findings import Finding
from rogue_bayes._wording import checks as words

type Grade = Literal["effects", "priors", "predictions"]
EFFECTS: Final = "effects"
PRIORS: Final = "priors"
PREDICTIONS: Final = "predictions"

LARGE_SHARE = 0.05  # of the outcomes, that the model puts in the wrong place
LARGE_GAP = 0.1  # in a mean, in the outcome's standard deviations. Many real effects are no larger.
LARGE_PART_OF_EFFECT = 0.5  # a smaller gap is large too if it is this much of the largest effect
LARGE_CORRELATION = 0.1  # it widens the standard error of a slow change by a tenth
LARGE_L_MOMENT = 0.1  # a uniform distribution's L-kurtosis is 0.12 below a normal one's
LARGE_SHARE_OF_ROWS = 0.1  # held by participants who fit badly
LARGE_SHIFT = 1.0  # of an effect without those participants, in its standard errors


@dataclass(frozen=True)
class Misfit:
    """A flag's `size`, its `grade`, and the `consequence` that says both in words, as `Check` holds them."""

    size: float
    grade: Grade
    consequence: Finding
    trait: str = ""


def graded(
    size: float, how_large: Finding, grade: Grade, effects_in_doubt: str = words.EVERY_EFFECT
) -> Misfit:
    """`effects_in_doubt` says which they are, if the grade is that of the effects."""
    if grade == EFFECTS:
        consequence = words.misfit_doubts_effects(how_large, effects_in_doubt)
    elif grade == PRIORS:
        consequence = words.misfit_doubts_priors(how_large)
    else:
        consequence = words.misfit_doubts_predictions(how_large)
    return Misfit(float(size), grade, consequence)
