"""What a policy says when it starts."""

from rogue_bayes._core.errors import warn
from rogue_bayes._policy.options import PolicyOptions
from rogue_bayes._policy.reach import forecast


def warn_at_start(options: PolicyOptions) -> None:
    priors = options.priors
    if priors.provenance.get("converged") is False:
        warn("These priors come from a fit that did not converge. Fit again before running a trial.")
    if priors.cautions:
        texts = " ".join(caution.text for caution in priors.cautions)
        warn(f"The fit behind these priors came with cautions. {texts}")
    if options.dynamics or options.reward:  # the forecast knows only the model's own
        return
    if beyond := forecast(priors, options.look_ahead, options.horizon, options.lower, options.upper):
        warn(beyond)
