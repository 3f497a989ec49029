"""A fitted model."""

import copy
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.errors import InputError, choices, warn, whole_number
from rogue_bayes._core.files import PathLike
from rogue_bayes._core.findings import Caution, distinct
from rogue_bayes._fitting import agreement, effects, moderation, wording
from rogue_bayes._fitting.convergence import Diagnostics
from rogue_bayes._fitting.estimates import Estimates
from rogue_bayes._fitting.moderation import Rows
from rogue_bayes._fitting.posterior import OWN_PARAMETERS, Posterior, as_group
from rogue_bayes._fitting.raw import RAW_VARIABLES, with_raw_variables
from rogue_bayes._fitting.storage import (
    OWN_PRIORS,
    PRIOR_DRAWS,
    SAMPLED_BY_USER,
    read_record,
    read_tree,
    record_of,
    write_tree,
)
from rogue_bayes._fitting.verdict import verdict
from rogue_bayes._logs.storage import log_from_dataset
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.noise_floor import NoiseFloor
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import LIKELIHOOD, PARTICIPANTS, ModelSpec, edited, load_model
from rogue_bayes._randomization.dose import DoseTest, dose_test
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._rogue.regressors import Term

if TYPE_CHECKING:
    import pymc as pm

SUMMARY_VERSION = 1
# What a step takes to be unchanged: for the log's own participants, and for the population or anyone new.
THESE_PEOPLE, ANYONE = (LIKELIHOOD,), (PARTICIPANTS, LIKELIHOOD)


class Fit(Displayed):
    """A posterior with its log, specification and seed. Get one from `fit`, `load` or `from_trace`.

    Intervals are equal-tailed.

    Attributes:
        log: The log that was fitted.
        spec: The model, with every setting filled in.
        seed: The seed that repeats the fit.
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

    def __init__(
        self, idata: xr.DataTree, *, progress: bool = False, model: "pm.Model | None" = None
    ) -> None:
        self._tree, self._model, self._progress = idata, model, progress
        self.log = log_from_dataset(idata["trial_log"].to_dataset())
        self._record = record = read_record(idata, self.log.participants)
        # Settings that are newer than the file take their defaults.
        self.spec = load_model(ModelSpec(**record["spec"]))
        self.seed = record["seed"]
        self.diagnostics = Diagnostics(**record["diagnostics"])
        terms = tuple(Term(**term) for term in record["terms"])
        floor = NoiseFloor(record["noise_floor"]["sd"], tuple(record["noise_floor"]["series"]))
        self._setup = Setup(self.log, self.spec, terms, record["center"], record["spread"], floor)
        self._draws = self._stored(idata["posterior"].to_dataset())
        own = (idata[name].to_dataset() if name in idata else None for name in (OWN_PRIORS, PRIOR_DRAWS))
        self._posterior = Posterior(self._setup, self._draws, *own)
        self._estimates = Estimates(self._posterior, progress)

    def _stored(self, posterior: xr.Dataset) -> xr.Dataset:
        """Without what can be worked out again. A user's own trace is kept whole."""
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
        raised = self._record["cautions"]
        if LIKELIHOOD in self.spec.edits:
            return tuple(raised)
        return (
            *agreement.disagreements(self._setup, self._estimates.delivered, self._estimates.wcls),
            *agreement.doubts(self.log, self._estimates.wcls),
            *raised,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of each caution, and a word on any run that was lengthened, repeated or thinned."""
        return tuple(distinct([*(caution.text for caution in self.cautions), *self._record["notes"]]))

    @cached_property
    def wear(self) -> DoseTest:
        """The dose test of the log, whose verdict alone supports a claim that an effect changes with use."""
        return dose_test(self.log, shared_dose=self.spec.options["shared_dose"])

    @property
    def population(self) -> Population:
        """Every posterior draw of the population, with the chains laid end to end."""
        require_fit(self, "Drawing on the population, as priors and plots of it do,")
        return self._posterior.population

    def people(self, draws: Any = slice(None)) -> People:
        """The participants' own parameters at the given draws of `population`."""
        require_fit(self, "fit.people", THESE_PEOPLE)
        return self._posterior.people(draws)

    def _effects(self) -> dict[str, Floats]:
        """The hierarchy is what gives θ its meaning, so the rested effects go with it."""
        require_fit(self, "fit.effects", THESE_PEOPLE)
        found, changed = self._estimates.every_effect, PARTICIPANTS in self.spec.edits
        return {name: draws for name, draws in found.items() if not (changed and name.startswith("rested"))}

    def effect_draws(self) -> xr.Dataset:
        """The draws behind `effects`, each (chain, draw, arm)."""
        chains, length = self._draws.sizes["chain"], self._draws.sizes["draw"]
        by_chain = {
            name: (("arm",), draws.reshape(chains, length, -1).copy())
            for name, draws in self._effects().items()
        }
        return as_group(by_chain).assign_coords(arm=list(self.log.arms[1:]))

    def effects(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Each arm against the baseline, indexed by arm and effect.

        `rested` is θ_a − θ_0, before any habituation. `as_delivered` is the mean difference in the states
        that participants were really in. A family with a link also has both as differences and ratios of the
        outcome's mean; for a ratio, `prob_positive` is the probability that it is above 1.
        """
        rows = {
            (arm, name): {
                **effects.describe(draws[:, index], interval, no_effect=float(name.endswith("_ratio"))),
                "scale": self._setup.family.scale_of(name, self.log.info.outcome_label),
            }
            for index, arm in enumerate(self.log.arms[1:])
            for name, draws in self._effects().items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "effect"])

    def effect_over_time(self, *, period: int | None = None, interval: float = 0.95) -> pd.DataFrame:
        """The as-delivered effect in each run of `period` decisions since entry, indexed by arm and period.

        By default a period is a week, if the adapter says how long that is, or else a sixth of the log.
        """
        require_fit(self, "fit.effect_over_time", THESE_PEOPLE)
        period = effects.default_period(self.log) if period is None else whole_number("period", period, 1)
        periods, length = self._estimates.over_time(period), int(self.log.lengths.max())
        rows = {
            (arm, number + 1): {
                "first": number * period,
                "last": min((number + 1) * period, length) - 1,
                "rows": count,
                **effects.describe(draws[:, index], interval),
            }
            for index, arm in enumerate(self.log.arms[1:])
            for number, (count, draws) in periods.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "period"])

    def moderation(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The change in each arm's effect for one unit of a moderator, indexed by arm and term.

        A category's term compares its level with the first. The `wcls_` columns have WCLS's moderated
        estimate, which is always a difference in the outcome's mean, with a 95% interval.
        """
        require_fit(self, "fit.moderation")
        return self._with_wcls(moderation.slopes(self._posterior, interval), ["arm", "term"])

    def effect_by_moderator(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The as-delivered effect at each level of each moderator, or in each quarter of a number's range.

        The `wcls_` columns have WCLS's estimate from those rows alone, with a 95% interval.
        """
        require_fit(self, "fit.effect_by_moderator", THESE_PEOPLE)
        return self._with_wcls(moderation.by_level(self._posterior, interval), ["arm", "moderator", "level"])

    def _with_wcls(self, rows: Rows, index: list[str]) -> pd.DataFrame:
        if not rows:
            raise InputError(
                "This fit has no moderator. Name one with --moderator, or moderators= in read_log."
            )
        frame = pd.json_normalize(list(rows.values()), sep="_")
        numbers = {f"wcls_{key}": float for key in moderation.WCLS_KEYS}
        return frame.astype(numbers).set_index(pd.MultiIndex.from_tuples(rows, names=index))

    def parameters(self, *, interval: float = 0.95) -> pd.DataFrame:
        """The median and interval of every participant's A, B, K, x0, S, half-life and σ, for each arm."""
        require_fit(self, "fit.parameters", THESE_PEOPLE)
        levels = dict(zip(("lower", "median", "upper"), effects.quantile_levels(interval), strict=True))
        tables = {
            name: values.quantile(list(levels.values()), ("chain", "draw"), skipna=False)
            .astype(float)
            .assign_coords(quantile=list(levels))
            .to_series()
            .unstack("quantile", sort=False)
            for name, values in self._draws.data_vars.items()
            if name in OWN_PARAMETERS
        }
        return pd.concat(tables, names=["parameter"])[["median", "lower", "upper"]].rename_axis(columns=None)

    def states(self, participant: str) -> xr.DataArray:
        """Draws of one participant's x[t] for every arm: (chain, draw, time, arm), at the log's own times."""
        require_fit(self, "fit.states", THESE_PEOPLE)
        if str(participant) not in self.log.participants:
            raise InputError(
                f"No participant {participant!r}. {choices(participant, self.log.participants[:20])}"
            )
        index = self.log.participants.index(str(participant))
        people = self._posterior.people(slice(None), slice(index, index + 1))
        played = self.log.played[index : index + 1, : self.log.lengths[index]]
        path = np.stack([state[:, 0] for state in walk(people, played)], axis=1)
        entry = self.log.time[self.log.person == index][0]
        coords = {dim: self._draws[dim].to_numpy() for dim in ("chain", "draw")}
        coords |= {"time": entry + np.arange(played.shape[1]), "arm": np.array(self.log.arms)}
        return xr.DataArray(path.reshape([len(labels) for labels in coords.values()]), coords, name="x")

    def provenance(self) -> dict[str, Any]:
        """How this fit was made. It names no participant."""
        record = record_of(self._tree)
        kept = ("seed", "method", "sampler", "retried", "diagnostics", "timing", "versions")
        model: dict[str, Any] = {
            "model": self.spec.name,
            "family": self.spec.family,
            "converged": self.converged,
        }
        model["options"] = dict(self.spec.options)
        edits = {"edits": record["spec"]["edits"]} if self.spec.edits else {}
        return model | {key: record[key] for key in kept} | edits

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        require_fit(self, "fit.summary")
        table, over_time, about_log = self.effects(), self.effect_over_time(), self.log.summary()
        active = self.log.arms[1:]
        return {
            "format_version": SUMMARY_VERSION,
            **about_log,
            "notes": distinct([*about_log["notes"], *self.notes]),
            "cautions": [asdict(caution) for caution in self.cautions],
            **self.provenance(),
            "verdict": verdict(self.diagnostics, self._record["sampler"]),
            "interval": {"kind": "equal-tailed", "probability": 0.95},
            "effects": {arm: table.loc[arm].to_dict("index") for arm in active},
            "effect_over_time": {arm: over_time.loc[arm].reset_index().to_dict("records") for arm in active},
            **copy.deepcopy(self._estimates.for_summary),
            "wear": self.wear.to_dict(),
            "dynamics": wording.typical_dynamics(self.population),
        }

    def to_dict(self) -> dict[str, Any]:
        """The same as `summary`."""
        return self.summary()

    def to_frame(self) -> pd.DataFrame:
        """The same as `effects`."""
        return self.effects()

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that holds everything, the log included."""
        tree = vars(self).get("idata", self._tree).copy()  # with whatever the user has added to it
        tree["posterior"] = self._stored(tree["posterior"].to_dataset())
        write_tree(tree, path, self._progress)

    def _parts(self) -> list[Part]:
        if edited(self.spec, ANYONE):
            cautions = [f"Caution: {note}" for note in self.notes]
            return [verdict(self.diagnostics, self._record["sampler"]), cautions]
        return wording.account(self.summary(), self.log).parts(self.notes)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit of the model {self.spec.name!r} to {len(self.log.participants)} participants, {state}>"


def warn_of_disagreement(fit: Fit) -> Fit:
    """For a fit that has just been made. Its other cautions were given before sampling."""
    for caution in fit.cautions:
        if caution.code == agreement.DIFFERS_FROM_WCLS:
            warn(caution.text)
    return fit


def require_fit(fit: object, step: str = "This step", relies_on: tuple[str, ...] = ANYONE) -> None:
    """Unless a step says that it relies on less, it refuses a hierarchy or likelihood that is not ours."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, not a {type(fit).__name__}. Get one from rb.fit or rb.load.")
    if edited(fit.spec, relies_on):
        raise InputError(f"{step} would use the wrong model. {limits(fit.spec)}")


def limits(spec: ModelSpec) -> str:
    """What a fit cannot do when its hierarchy or likelihood is not ours."""
    lost = (
        "effects, participants' parameters, states, predictions"
        if LIKELIHOOD in spec.edits
        else "rested effects, moderation, predictions for new participants"
    )
    return (
        f"This fit's model differs from the plain one in {edited(spec, ANYONE)}, so it has no {lost}, "
        "summary, checks, cross-check, report or deployment priors. Work those out from fit.idata with PyMC "
        "and ArviZ, or change only the priors."
    )


def posterior_of(fit: Fit, relies_on: tuple[str, ...] = ANYONE) -> Posterior:
    """For the stages that follow. It is no part of the public API."""
    require_fit(fit, relies_on=relies_on)
    return fit._posterior


def trace_of(fit: Fit, **chosen: Any) -> xr.Dataset:
    """The posterior group of `fit.idata`, or its `chosen` chains and draws without the cost of the others."""
    if fit._record["method"] == SAMPLED_BY_USER:
        return fit._draws.isel(chosen)
    return with_raw_variables(fit._posterior, fit.seed, chosen)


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
