"""From a log and the name of a model to a checked setup."""

from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import ModelLike, load_model
from rogue_bayes._model.suitability import family_advice, require_support, share_sigma_if_needed


def prepare(log: TrialLog, model: ModelLike | None) -> tuple[Setup, list[str]]:
    """The setup, and the cautions that were raised about it. With no model given, the adapter's is used."""
    if not isinstance(log, TrialLog):
        raise InputError(f"Expected a trial log, not a {type(log).__name__}. Pass it through read_log first.")
    require_fittable(log)
    spec = load_model((log.info.model or "default") if model is None else model)
    require_support(log, spec)
    spec, shared_sigma = share_sigma_if_needed(log, spec)
    cautions = [note for note in (*log.info.warnings, family_advice(log, spec), shared_sigma) if note]
    if spec.options["free_initial_mean"]:
        cautions.append(
            "free_initial_mean lets a slow drift from the start trade off against slow habituation, so the "
            "rested effect is weakly identified and can change sign. Compare it with a fit without it."
        )
    if log.covariates and not spec.options["covariates"]:
        cautions.append(f"The model {spec.name!r} leaves out the covariates: {', '.join(log.covariates)}.")
    for caution in cautions:
        warn(caution)
    return Setup.resolve(log, spec), cautions
