"""`Fit`, the fitted model that users hold, and `load`, which opens a saved one.

A fit is a view of one ArviZ DataTree (storage.py), whether that was just sampled or read from a file. Its
methods lay out what effects.py, cautions.py and summary.py work out. The functions below the class are how
the later stages (checks, priors, report) reach what is not public.

The *log* is the trial's data. An *arm* is an option that a decision can play: the first is the *baseline*,
and the others are *active*. Each has a level θ and, for each participant, a state x[t+1] = A·x[t] + B·π[t] +
K, where π is 1 when it is played. S = B/(1 − A) is the state's change under constant use, and *wear* is a
loss of benefit with use. WCLS (weighted and centred least squares) rests on the randomization alone.

A user may change the model in PyMC and bring the trace back with `from_trace`. `spec.edits` then names the
parts that were changed, and each step refuses a fit in which a part that it relies on is no longer ours.
"""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, as_text
from rogue_bayes._core.errors import InputError, choices, warn, whole_number
from rogue_bayes._core.estimate import of_draws, quantile_levels
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Caution, Finding, distinct
from rogue_bayes._fitting.answers import Further
from rogue_bayes._fitting.cautions import (
    DIFFERS_FROM_WCLS,
    adjusts_for_probabilities,
    allowance_for_time,
    disagreements,
    doubts_about_randomization,
    wear_disagreements,
    where_comparable,
)
from rogue_bayes._fitting.effects import (
    RESTED_EFFECTS,
    EffectDraws,
    LevelEffect,
    Slope,
    default_period,
    effects_by_level,
    estimate_of_effect,
    moderator_slopes,
)
from rogue_bayes._fitting.posterior import RAW_VARIABLES, Posterior, as_group, with_raw_variables
from rogue_bayes._fitting.printout import findings_in_brief, printout
from rogue_bayes._fitting.sampling.convergence import Diagnostics, verdict
from rogue_bayes._fitting.storage import (
    OWN_PRIORS,
    PRIOR_DRAWS,
    SAMPLED_BY_USER,
    read_record,
    read_tree,
    record_of,
    write_tree,
)
from rogue_bayes._fitting.summary import (
    Summary,
    level_to_json,
    period_to_json,
    posterior_to_json,
    results_to_json,
    slope_to_json,
    summarise_arms,
    typical_dynamics,
)
from rogue_bayes._logs.saved_netcdf import log_from_dataset
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.dose_choice import DoseChoice
from rogue_bayes._model.noise_floor import NoiseFloor
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import LIKELIHOOD, PARTICIPANTS, ModelSpec, edited, load_model
from rogue_bayes._randomization.chance import hardly_randomized, lack_of_chance
from rogue_bayes._randomization.dose import DoseTest, dose_test, dose_test_after_choice
from rogue_bayes._randomization.marginal import MarginalEffect, marginal_effects
from rogue_bayes._rogue.classes import classes_from_content
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.parameters import STORED_PERSONAL
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._rogue.regressors import Term, moderators_of
from rogue_bayes._standard.results import Results, default_controls, outcome_units
from rogue_bayes._wording import fit as words

if TYPE_CHECKING:
    import pymc as pm

SUMMARY_VERSION = 2  # of summary.json
MOST_IDS_SUGGESTED = 20  # when a participant is not found

# The parts of the model that a step relies on. One about the log's own participants needs only the
# likelihood. One about the population, or anyone new, also needs the hierarchy from which participants come.
THESE_PEOPLE = (LIKELIHOOD,)
ANYONE = (PARTICIPANTS, LIKELIHOOD)


class Fit(Displayed):
    """A posterior with its log, specification and seed. Get one from `fit`, `load` or `from_trace`.

    Intervals are equal-tailed.

    Attributes:
        log: The log that was fitted.
        spec: The model, with every setting filled in.
        seed: The seed that repeats the fit.
        dose_choice: How the fit chose between own and shared dose, or None if it made no choice.
        noise_was_pooled: Whether the fit chose one σ for everyone, because noisier people responded more.
        diagnostics: `max_rhat`, `min_ess_bulk`, `min_ess_tail` and `divergences`, and the worst parameters.

    Examples:
        >>> fit.effects().columns.tolist()
        ['mean', 'sd', 'lower', 'upper', 'prob_positive', 'scale']
        >>> weekly = fit.effect_over_time(period=35)
        >>> fit.save("my_fit.nc")
    """

    log: TrialLog
    spec: ModelSpec
    seed: int
    diagnostics: Diagnostics
    dose_choice: DoseChoice | None
    noise_was_pooled: bool

    def __init__(
        self, idata: xr.DataTree, *, progress: bool = False, model: "pm.Model | None" = None
    ) -> None:
        self._tree = idata
        self._model = model
        self._progress = progress
        self.log = log_from_dataset(idata["trial_log"].to_dataset())

        record = read_record(idata, self.log.participants)
        self._record = record
        self.spec = load_model(ModelSpec(**record["spec"]))  # settings newer than the file get their defaults
        self.seed = record["seed"]
        self.diagnostics = Diagnostics(**record["diagnostics"])
        terms = tuple(Term(**term) for term in record["terms"])
        noise_floor = NoiseFloor(record["noise_floor"]["sd"], tuple(record["noise_floor"]["series"]))
        self.dose_choice = DoseChoice(**record["dose_choice"]) if record.get("dose_choice") else None
        self.noise_was_pooled = record.get("noise_was_pooled", False)
        self._setup = Setup(
            log=self.log,
            spec=self.spec,
            terms=terms,
            center=record["center"],
            spread=record["spread"],
            floor=noise_floor,
            dose_choice=self.dose_choice,
            classes=classes_from_content(record.get("classes")),
            noise_was_pooled=self.noise_was_pooled,
        )

        def group_if_any(name: str) -> xr.Dataset | None:
            return idata[name].to_dataset() if name in idata else None

        self._draws = self._worth_storing(idata["posterior"].to_dataset())
        self._posterior = Posterior(
            self._setup, self._draws, group_if_any(OWN_PRIORS), group_if_any(PRIOR_DRAWS)
        )
        self._effect_draws = EffectDraws(self._posterior, progress)

    def _worth_storing(self, posterior: xr.Dataset) -> xr.Dataset:
        """Without the variables that `trace_of` can work out again. A user's own trace is kept whole."""
        if self._record["method"] == SAMPLED_BY_USER:
            return posterior
        return posterior.drop_vars(RAW_VARIABLES, errors="ignore")

    @cached_property
    def idata(self) -> xr.DataTree:
        """A plain ArviZ DataTree in the outcome's units, and a trace of `model`."""
        tree = self._tree.copy()
        tree["posterior"] = trace_of(self)
        return tree

    @property
    def model(self) -> "pm.Model":
        """The plain `pm.Model`, in the outcome's units and observed as `outcome`. See docs/pymc.md."""
        from rogue_bayes._model.plain import plain_model  # PyMC is slow to import

        if self._model is None:
            if self.spec.edits:
                raise InputError(
                    f"A file cannot hold fit.model, which was changed in PyMC: {edited(self.spec)}"
                    ". Build it again with your own code: fit.idata is still a trace of it."
                )
            self._model = plain_model(self._setup)
        return self._model

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk and tail ESS at least 400, and no divergences."""
        return self.diagnostics.converged

    @cached_property
    def cautions(self) -> tuple[Caution, ...]:
        """Reasons to distrust the results, each with a `code` and a `text`."""
        stored = self._record["cautions"]
        if _was_edited(self.spec, THESE_PEOPLE):  # it has no effects to set against WCLS
            return tuple(stored)
        units = outcome_units(self.log.info, self._setup.family.binary)
        as_delivered = self._effect_draws.as_delivered
        return (
            *disagreements(self._setup, where_comparable(self._posterior, as_delivered), self._wcls),
            *doubts_about_randomization(self.log, self._wcls),
            *wear_disagreements(self._posterior, self.wear, units),
            *stored,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of each caution, and a word on any run that was lengthened, repeated or thinned."""
        caution_texts = [caution.text for caution in self.cautions]
        return tuple(distinct([*caution_texts, *self._record["notes"]]))

    @cached_property
    def wear(self) -> DoseTest:
        """The dose test of the log, whose verdict alone supports a claim that an effect changes with use.

        It tests the kind of dose that the model has. If the fit chose that from the log, it allows for the
        choice, so its intervals are a little wider than those of `dose_test`.
        """
        test = dose_test if self.dose_choice is None else dose_test_after_choice
        return test(self.log, shared_dose=self.spec.options["shared_dose"])

    @property
    def population(self) -> Population:
        """Every posterior draw of the population, with the chains laid end to end."""
        require_fit(self, "Drawing on the population, as priors and plots of it do,")
        return self._posterior.population

    def people(self, draws: Any = slice(None)) -> People:
        """The participants' own parameters at the given draws of `population`."""
        require_fit(self, "fit.people", THESE_PEOPLE)
        return self._posterior.people(draws)

    @cached_property
    def _standard(self) -> Results:
        """The log's standard analysis, as `analyse` makes it."""
        return Results(self.log, controls=controls_of(self), moderators=moderators_of(self._setup.terms))

    @cached_property
    def _wcls(self) -> dict[str, MarginalEffect]:
        """Each arm's as-delivered effect by WCLS, in the direction in which the model saw the outcome."""
        return marginal_effects(self.log, controls=controls_of(self))

    @cached_property
    def _by_moderator(self) -> tuple[list[Slope], list[LevelEffect]]:
        """Kept for the summary, which is asked for several times, since each needs passes over the log."""
        return moderator_slopes(self._posterior), effects_by_level(self._posterior)

    @property
    def _verdict(self) -> str:
        """Whether the sampler converged, and what to try if it did not."""
        return verdict(self.diagnostics, self._record["sampler"])

    def _effects_by_name(self) -> dict[str, Floats]:
        """Draws, each (draw, active arm). The hierarchy gives θ its meaning, so rested effects need ours."""
        require_fit(self, "fit.effects", THESE_PEOPLE)
        every_effect = self._effect_draws.by_name
        if PARTICIPANTS in self.spec.edits:
            return {name: draws for name, draws in every_effect.items() if name not in RESTED_EFFECTS}
        return every_effect

    def effect_draws(self) -> xr.Dataset:
        """The draws behind `effects`, each (chain, draw, arm)."""
        shape = (self._draws.sizes["chain"], self._draws.sizes["draw"], -1)
        by_chain = {
            name: (("arm",), draws.reshape(shape).copy()) for name, draws in self._effects_by_name().items()
        }
        return as_group(by_chain).assign_coords(arm=list(self.log.arms[1:]))

    def effects(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Each arm against the baseline, indexed by arm and effect.

        `rested` is θ_a − θ_0: the effect at entry, before any habituation or change with time. `as_delivered`
        is the mean difference at the times, and in the states, that participants really had. A family with a
        link also has both as differences and ratios of the outcome's mean; for a ratio, `prob_positive` is
        the probability that it is above 1.
        """
        rows = {}
        for column, arm in enumerate(self.log.arms[1:]):
            for name, draws in self._effects_by_name().items():
                effect = estimate_of_effect(name, draws[:, column], interval)
                scale = self._setup.family.scale_of(name, self.log.info.outcome_label)
                rows[arm, name] = posterior_to_json(effect) | {"scale": scale}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "effect"])

    def effect_over_time(self, *, period: int | None = None, interval: float = 0.95) -> pd.DataFrame:
        """The as-delivered effect in each run of `period` decisions since entry, indexed by arm and period.

        By default a period is a week, if the adapter says how long that is, or else a sixth of the log.
        """
        require_fit(self, "fit.effect_over_time", THESE_PEOPLE)
        length = default_period(self.log) if period is None else whole_number("period", period, 1)
        periods = self._effect_draws.over_time(length)
        rows = {
            (arm, each.number): period_to_json(each, of_draws(each.draws[:, column], interval))
            for column, arm in enumerate(self.log.arms[1:])
            for each in periods
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "period"])

    def moderation(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The change in each arm's effect for one unit of a moderator, indexed by arm and term.

        A category's term compares its level with the first. The `wcls_` columns have WCLS's moderated
        estimate, which is always a difference in the outcome's mean, with a 95% interval.
        """
        require_fit(self, "fit.moderation")
        slopes = moderator_slopes(self._posterior, interval)
        rows = {(slope.arm, slope.term): slope_to_json(slope) for slope in slopes}
        return _moderator_frame(rows, index=["arm", "term"])

    def effect_by_moderator(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The as-delivered effect at each level of each moderator, or in each quarter of a number's range.

        The `wcls_` columns have WCLS's estimate from those rows alone, with a 95% interval.
        """
        require_fit(self, "fit.effect_by_moderator", THESE_PEOPLE)
        levels = effects_by_level(self._posterior, interval)
        rows = {(each.arm, each.moderator, each.level): level_to_json(each) for each in levels}
        return _moderator_frame(rows, index=["arm", "moderator", "level"])

    def parameters(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The median and interval of every participant's A, B, K, x0, S, half-life and σ, for each arm."""
        require_fit(self, "fit.parameters", THESE_PEOPLE)
        levels = list(quantile_levels(interval))
        tables = {}
        for name, draws in self._draws.data_vars.items():
            if name in STORED_PERSONAL:
                quantiles = draws.quantile(levels, ("chain", "draw"), skipna=False).astype(float)
                named = quantiles.assign_coords(quantile=["lower", "median", "upper"])
                tables[name] = named.to_series().unstack("quantile", sort=False)
        return pd.concat(tables, names=["parameter"])[["median", "lower", "upper"]].rename_axis(columns=None)

    def states(self, participant: str) -> xr.DataArray:
        """Draws of one participant's x[t] for every arm: (chain, draw, time, arm), at the log's own times."""
        require_fit(self, "fit.states", THESE_PEOPLE)
        log = self.log
        if str(participant) not in log.participants:
            suggestions = choices(participant, log.participants[:MOST_IDS_SUGGESTED])
            raise InputError(f"No participant {participant!r}. {suggestions}")
        index = log.participants.index(str(participant))
        only_them = slice(index, index + 1)
        people = self._posterior.people(slice(None), only_them)
        played = log.played[only_them, : log.lengths[index]]
        states = np.stack([state[:, 0] for state in walk(people, played)], axis=1)  # (draw, time, arm)

        time_of_entry = log.time[log.person == index][0]
        coords = {
            "chain": self._draws["chain"].to_numpy(),
            "draw": self._draws["draw"].to_numpy(),
            "time": time_of_entry + np.arange(played.shape[1]),
            "arm": np.array(log.arms),
        }
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(states.reshape(shape), coords, name="x")

    def provenance(self) -> dict[str, Any]:
        """How this fit was made. It names no participant."""
        record = record_of(self._tree)  # a fresh copy, which the caller is free to change
        provenance = {
            "model": self.spec.name,
            "family": self.spec.family,
            "converged": self.converged,
            "options": dict(self.spec.options),
        }
        for key in ("seed", "method", "sampler", "retried", "diagnostics", "timing", "versions"):
            provenance[key] = record[key]
        if self.spec.edits:
            provenance["edits"] = record["spec"]["edits"]
        return provenance

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        results = results_to_json(summary_of(self))
        about_log = self.log.summary()
        return {
            "format_version": SUMMARY_VERSION,
            **about_log,
            "notes": distinct([*about_log["notes"], *self.notes]),
            "cautions": [asdict(caution) for caution in self.cautions],
            **self.provenance(),
            "verdict": self._verdict,
            **results,
        }

    def to_dict(self) -> dict[str, Any]:
        """The same as `summary`."""
        return self.summary()

    def to_frame(self) -> pd.DataFrame:
        """The same as `effects`."""
        return self.effects()

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that holds everything, the log included."""
        # Once a user has asked for `idata`, which is then cached, they may have added to it.
        tree = (self.idata if "idata" in vars(self) else self._tree).copy()
        tree["posterior"] = self._worth_storing(tree["posterior"].to_dataset())
        write_tree(tree, path, self._progress)

    def _parts(self) -> list[Part]:
        return _printout(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit of the model {self.spec.name!r} to {len(self.log.participants)} participants, {state}>"


def _moderator_frame(rows: dict[Any, dict[str, Any]], index: list[str]) -> pd.DataFrame:
    """Rows of JSON as a table, with the figures under "wcls" as columns of their own."""
    if not rows:
        raise InputError("This fit has no moderator. Name one with --moderator, or moderators= in read_log.")
    frame = pd.json_normalize(list(rows.values()), sep="_")
    as_numbers = dict.fromkeys(["wcls_estimate", "wcls_se", "wcls_lower", "wcls_upper"], float)  # None is NaN
    return frame.astype(as_numbers).set_index(pd.MultiIndex.from_tuples(rows, names=index))


def load(path: PathLike) -> Fit:
    """Open a saved fit, from this release or an earlier one.

    Args:
        path: A `fit.nc`, or the folder that holds one.

    Examples:
        >>> rb.load("pilot").log.arms
        ('none', 'walk', 'stand')
    """
    tree = read_tree(path)
    try:
        return Fit(tree)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} lacks part of a fit ({error}). Use the file as it was saved.") from error


# For the rest of the package. None of this is public.


def require_fit(fit: object, step: str = "This step", relies_on: tuple[str, ...] = ANYONE) -> None:
    """Refuse what is not a fit, or a fit whose model was changed in a part that the step relies on."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, not a {type(fit).__name__}. Get one from rb.fit or rb.load.")
    if _was_edited(fit.spec, relies_on):
        raise InputError(f"{step} would use the wrong model. {limits(fit.spec)}")


def _was_edited(spec: ModelSpec, parts: tuple[str, ...]) -> bool:
    return any(part in spec.edits for part in parts)


def limits(spec: ModelSpec) -> Finding:
    """What a fit cannot do when its hierarchy or likelihood is not ours."""
    changed = {part: list(spec.edits[part]) for part in ANYONE if part in spec.edits}
    return words.limits_of_edited_model(changed, likelihood_changed=LIKELIHOOD in changed)


def warn_of_disagreement(fit: Fit) -> Fit:
    """Warn of any gap from WCLS in a fit that has just been made, and return that fit."""
    for caution in fit.cautions:
        if caution.code == DIFFERS_FROM_WCLS:
            warn(caution.text)
    return fit


def posterior_of(fit: Fit, relies_on: tuple[str, ...] = ANYONE) -> Posterior:
    """The fit's draws with their model, if the parts that the caller relies on are ours."""
    require_fit(fit, relies_on=relies_on)
    return fit._posterior


def controls_of(fit: Fit) -> list[str]:
    """What WCLS and EMEE control for beside this fit. That is nothing if its model takes no covariates."""
    return default_controls(fit.log) if fit.spec.options["covariates"] else []


def trace_of(fit: Fit, **chosen: Any) -> xr.Dataset:
    """The posterior group of `fit.idata`, or its `chosen` chains and draws without the cost of the others."""
    if fit._record["method"] == SAMPLED_BY_USER:
        return fit._draws.isel(chosen)
    return with_raw_variables(fit._posterior, fit.seed, chosen)


def summary_of(fit: Fit) -> Summary:
    """The typed results behind summary.json, the printed fit and the report."""
    require_fit(fit, "fit.summary")
    log = fit.log
    periods = fit._effect_draws.over_time(default_period(log))
    slopes, levels = fit._by_moderator
    return Summary(
        log=log,
        spec=fit.spec,
        seed=fit.seed,
        converged=fit.converged,
        verdict=fit._verdict,
        cautions=fit.cautions,
        notes=fit._record["notes"],
        not_randomized_because=lack_of_chance(log) if hardly_randomized(log) else None,
        adjusted_for_probabilities=adjusts_for_probabilities(fit._setup.terms),
        in_time=allowance_for_time(fit._setup.terms),
        dose_choice=fit.dose_choice,
        periods=periods,
        standard=fit._standard,
        arms=summarise_arms(
            fit._effect_draws, periods, fit._wcls, fit._standard, fit.cautions, slopes, levels
        ),
        wear=fit.wear,
        dynamics=typical_dynamics(fit.population),
    )


def as_printed(fit: Fit, further: Further | None = None, tables: bool = True) -> str:
    """`str(fit)`, with what the report found too. Without `tables`, it has only the main findings."""
    if not tables:
        return as_text(findings_in_brief(summary_of(fit), further))
    return as_text(_printout(fit, further))


def _printout(fit: Fit, further: Further | None = None) -> list[Part]:
    if _was_edited(fit.spec, ANYONE):  # it has no summary, and one of its cautions says so
        return [fit._verdict, [f"Caution: {note}" for note in fit.notes]]
    return printout(summary_of(fit), further)
