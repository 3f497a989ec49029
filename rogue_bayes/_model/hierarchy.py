"""The priors and the hierarchy of plain.py, on the standardised scale and in coordinates that mix well.

Participant i's parameters for arm a are a population mean μ plus normal deviations with spreads τ, as
`parameters.PERSONAL` lists them. The predictor is θ + rest + d·A^t + S·dose[t] + γ'z[t] + curve'r[t], where
the dose is the arm's recent use, and r says how much of each piece of the study has passed. A fade is one
arm's slope on time, and is part of γ. A log is a trial's data.

Where the log pins a parameter down, the usual non-centred coordinates make a narrow, curved posterior. So the
sampler moves a `*_raw` variable instead, which is the parameter's distance from a rough estimate of it (see
rough_estimates.py). Each raw variable gets exactly the distribution that leaves the parameter's prior as it
is stated, so the posterior does not depend on the estimates.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from rogue_bayes._model.inputs import ModelInputs
from rogue_bayes._model.plain import cutpoints, with_noise_floor
from rogue_bayes._rogue.families import every_parameter
from rogue_bayes._rogue.parameters import BY_ARM, BY_PIECE, BY_SERIES, PERSONAL

type Tensor = Any

BY_PARTICIPANT = ("participant",)


class Hierarchy:
    """Adds the population's parameters to the model in context, and participants' as they are asked for.

    `hierarchy[name]` is a population parameter, or zero if the specification leaves it out. The order in
    which variables are added is the order of the sampler's coordinates.
    """

    def __init__(self, inputs: ModelInputs) -> None:
        self._arrays = inputs.data
        self._structure = inputs.structure
        self._model = pm.modelcontext(None)
        self._table = every_parameter()
        self._population: dict[str, Tensor] = {}

        has_curves = "curve" in self._structure.parameters
        added_below = {"mu_S", "theta", "curve", "hurdle_curve"}
        if self._structure.fade:
            added_below.add("gamma")
        if has_curves:
            added_below.add("hurdle_theta")
        for name in self._structure.parameters:
            if self._table[name].is_spread:
                self._population[name] = self._tau(name)
            elif name not in added_below:
                dims = self._table[name].dims
                self._population[name] = pm.Normal(name, *self._prior(name), dims=dims or None)

        # An ordinal log fixes levels only against the cutpoints that its outcomes lie among. A rare class
        # leaves the others loose, and with them the zero of the scale.
        if self._structure.family.has_classes:
            self._population["cutpoints"] = cutpoints(self._population, self.data("gaps_to_cutpoints"))
            self._typical_cutpoint = (self["cutpoints"] * self.data("cutpoint_weights")).sum()

        # What a log fixes is an arm's mean level under the dose and the time that it had, which is θ plus
        # `beyond_theta`.
        self._mean_dose: Tensor = self._zeros(BY_ARM)
        if "mu_S" in self._structure.parameters:
            self._add_mu_S()
            self._mean_dose = self._at_mu_A("dose")
        beyond_theta = self.mu_S * self._mean_dose
        if self._structure.fade:
            self._add_gamma_with_fades()
            self._fade = (self.data("fades") * self["gamma"]).sum(axis=1)  # by arm
            beyond_theta += self._fade * self.data("mean_time").mean(axis=0)
        if has_curves:
            self._add_curves()
            beyond_theta += (self["curve"] * self.data("mean_r").mean(axis=0)).sum(axis=1)
        if "cutpoints" in self:
            beyond_theta -= self._typical_cutpoint
        self._add_theta(beyond_theta)
        if "hurdle_curve" in self._structure.parameters:
            self._add_hurdle_curves_and_theta()

    def data(self, name: str) -> Tensor:
        """One of the inputs' arrays, which joins the model when it is first asked for."""
        return self._model[name] if name in self._model.named_vars else pm.Data(name, self._arrays[name])

    def __contains__(self, name: str) -> bool:
        return name in self._population

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._population:
            return self._zeros(self._table[name].dims)
        return self._population[name]

    @property
    def mu_S(self) -> Tensor:
        """By arm, and zero for one that does not habituate."""
        return self["mu_S"] * self.data("habituates")

    @property
    def tau_S(self) -> Tensor:
        """Likewise."""
        return self["tau_S"] * self.data("habituates")

    def coefficients(self) -> Tensor:
        """Those of every term: γ, and then each arm's curve."""
        if "curve" not in self:
            return self["gamma"]
        return pt.concatenate([self["gamma"], self["curve"].ravel()])

    def heights(self, curve_name: str) -> Tensor:
        """curve'r[t], as (arm, step)."""
        by_step = (self.data("r_by_step")[:, None, :] * self[curve_name]).sum(axis=2)
        return by_step.T

    # The population's parameters

    def _prior(self, name: str) -> tuple[Tensor, Tensor]:
        return self.data(f"{name}_mean"), self.data(f"{name}_sd")

    def _tau(self, name: str) -> Tensor:
        """A half-normal τ. Only τ² matters, so the fast models sample a normal and report its size.

        On the usual log scale, a τ that may be near zero has a long tail that the sampler crosses slowly.
        """
        signed = pm.Normal(f"{name}_signed", 0.0, self.data(f"{name}_sd"))
        pm.Deterministic(name, abs(signed))
        return signed

    def _add_mu_S(self) -> None:
        """μ_S = estimate(μ_A) + sd(μ_A)·raw.

        The slower the dynamics, the less a log says about μ_S, which would make a funnel with μ_A.
        """
        estimate = self._at_mu_A("mu_S")
        estimate_sd = pt.exp(self._at_mu_A("mu_S_log_sd"))
        mean, sd = self._prior("mu_S")
        raw = pm.Normal("mu_S_raw", (mean - estimate) / estimate_sd, sd / estimate_sd, dims="arm")
        self._population["mu_S"] = pm.Deterministic("mu_S", estimate + estimate_sd * raw, dims="arm")

    def _add_gamma_with_fades(self) -> None:
        """raw = fade + μ_S·(the slope of dose on time), which is the whole slope on time that a log shows.

        For any other term, the raw variable is γ itself.
        """
        mean, sd = self._prior("gamma")
        through_dose = 0.0
        if "mu_S" in self:
            by_arm = self.mu_S * self._at_mu_A("dose_slope")
            through_dose = (by_arm[:, None] * self.data("fades")).sum(axis=0)
        raw = pm.Normal("gamma_raw", mean + through_dose, sd, dims="term")
        self._population["gamma"] = pm.Deterministic("gamma", raw - through_dose, dims="term")

    def _add_curves(self) -> None:
        """As for a fade, the log shows curve + μ_S·(the part of the dose that a curve can mimic)."""
        through_dose = 0.0
        if "mu_S" in self:
            bumps = self._bumps()[:, None, :]
            through_dose = self.mu_S[:, None] * (self.data("dose_as_curve_by_mu_A") * bumps).sum(axis=2)
        self._add_rotated("curve", through_dose)

    def _add_hurdle_curves_and_theta(self) -> None:
        """The raw variable of the hurdle's θ is the mean log odds over the study."""
        self._add_rotated("hurdle_curve", 0.0)
        beyond_theta = (self["hurdle_curve"] * self.data("mean_r").mean(axis=0)).sum(axis=1)
        mean, sd = self._prior("hurdle_theta")
        raw = pm.Normal("hurdle_theta_raw", mean + beyond_theta, sd, dims="arm")
        self._population["hurdle_theta"] = pm.Deterministic("hurdle_theta", raw - beyond_theta, dims="arm")

    def _add_rotated(self, name: str, shift: Tensor) -> None:
        """raw = Q'(curve + shift), for each arm.

        Neighbouring pieces trade off against each other, and the rotation Q turns them to directions that the
        log informs one by one. The pieces' priors are independent with one sd, and so stay independent.
        """
        Q = self.data("curve_rotation")  # (arm, piece, direction)
        mean, sd = self._prior(name)
        raw = pm.Normal(f"{name}_raw", (Q * (mean + shift)[:, :, None]).sum(axis=1), sd, dims=BY_PIECE)
        curve = (Q * raw[:, None, :]).sum(axis=2) - shift
        self._population[name] = pm.Deterministic(name, curve, dims=BY_PIECE)

    def _add_theta(self, beyond_theta: Tensor) -> None:
        """The raw variables are the baseline's mean level, and each active arm's difference from it."""
        mean, sd = self._prior("theta")
        baseline = pm.Normal("theta_baseline_raw", mean[0] + beyond_theta[0], sd[0])
        expected_differences = mean[1:] + beyond_theta[1:] - baseline
        differences = pm.Normal("theta_active_raw", expected_differences, sd[1:], dims="active_arm")
        theta = pt.concatenate([baseline[None], baseline + differences]) - beyond_theta
        self._population["theta"] = pm.Deterministic("theta", theta, dims="arm")

    def _at_mu_A(self, name: str) -> Tensor:
        """A rough estimate that depends on A, for each arm at its μ_A. It is a sum of bumps at the knots."""
        return (self.data(f"{name}_by_mu_A") * self._bumps()).sum(axis=1)

    def _bumps(self) -> Tensor:
        """(arm, knot). With curves, each is averaged over the participants' logit A ~ N(μ_A, τ_A²).

        Curves leave μ_S looser, so an error in the mean dose that it multiplies would make more divergences.
        """
        distance = self["mu_A"][:, None] - self.data("knots")
        if "curve" not in self._structure.parameters:
            return pt.exp(-0.5 * distance**2)
        variance = 1 + self["tau_A"] ** 2
        return pt.exp(-0.5 * distance**2 / variance) / pt.sqrt(variance)

    def _zeros(self, dims: tuple[str, ...]) -> Tensor:
        return pt.zeros([self._model.dim_lengths[dim] for dim in dims])

    # The participants' parameters, each (participant, arm)

    def personal(self, name: str, deviations: Tensor = None, noise_floor: Tensor = None) -> Tensor:
        """A parameter of `PERSONAL`: its mean plus the given `deviations`, or else non-centred ones."""
        parameter = PERSONAL[name]
        mean: Tensor = 0.0
        if parameter.mean is not None:
            mean = self.mu_S if parameter.mean == "mu_S" else self[parameter.mean]
        if deviations is None:
            shared = self._non_centred(parameter.shared, BY_PARTICIPANT)
            deviations = shared[:, None] + self._non_centred(parameter.separate, BY_SERIES)
        return pm.Deterministic(name, with_noise_floor(mean + deviations, noise_floor), dims=BY_SERIES)

    def log_sigma(self) -> Tensor:
        deviations = None
        if "tau_w" in self:
            gap = self.data("log_sigma_estimate") - self["mu_sigma"]
            deviations = self._nested("log_sigma", gap, self.data("log_sigma_precision"))
        noise_floor = self.data("noise_floor") if self._structure.floored else None
        return self.personal("log_sigma", deviations, noise_floor)

    def rest_d_and_S(self) -> tuple[Tensor, Tensor, Tensor]:
        """A log pins down each series' mean level. What the other parameters leave of that is its rest."""
        d = self.personal("d")
        S = self.personal("S")
        mean_decay = 1 / (1 + pt.exp(-self._at_mu_A("logit_decay") - self.data("relative_decay")))
        without_rest = self["theta"] + d * mean_decay + S * self._mean_dose * self.data("relative_dose")
        if self._structure.fade:
            without_rest = without_rest + self._fade * self.data("mean_time")
        if "curve" in self:
            without_rest = without_rest + (self["curve"] * self.data("mean_r")).sum(axis=2)
        if "cutpoints" in self:
            without_rest = without_rest - self._typical_cutpoint
        gap = self.data("level_estimate") - without_rest
        rest = self.personal("rest", self._nested("rest", gap, self.data("level_precision")))
        return rest, d, S

    def hurdle_level(self, rest: Tensor) -> Tensor:
        precision = self.data("hurdle_precision")
        gap = self.data("hurdle_estimate") - self["hurdle_theta"] - self["hurdle_loading"] * rest
        if "hurdle_curve" in self:
            gap = gap - (self["hurdle_curve"] * self.data("mean_r")).sum(axis=2)
        weighted_gap = (precision * gap).sum(axis=1)
        h = _near_estimate("h", self["tau_h"], weighted_gap, precision.sum(axis=1), BY_PARTICIPANT)
        return self.personal("hurdle_level", h[:, None])

    def _non_centred(self, name: str | None, dims: tuple[str, ...]) -> Tensor:
        """The deviation τ·ε with a standard normal ε, or zero if the model lacks it."""
        if f"tau_{name}" not in self:
            return self._zeros(dims)
        tau = self.tau_S if name == "S" else self[f"tau_{name}"]
        return tau * pm.Normal(f"{name}_raw", dims=dims)

    def _nested(self, name: str, gap: Tensor, precision: Tensor) -> Tensor:
        """A participant's shared deviation plus a separate one for each arm. `gap` estimates that sum.

        For the shared one alone, each series' gap has the variance 1/precision + τ_separate².
        """
        shared_name, separate_name = PERSONAL[name].deviations
        tau_shared = self[f"tau_{shared_name}"]
        tau_separate = self[f"tau_{separate_name}"]
        weight = precision / (1 + precision * tau_separate**2)
        weighted_gap = (weight * gap).sum(axis=1)
        shared = _near_estimate(shared_name, tau_shared, weighted_gap, weight.sum(axis=1), BY_PARTICIPANT)
        shared = shared[:, None]
        separate = _near_estimate(
            separate_name, tau_separate, precision * (gap - shared), precision, BY_SERIES
        )
        return shared + separate


def _near_estimate(
    name: str, tau: Tensor, weighted_estimate: Tensor, precision: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """A deviation with the prior N(0, τ²), whose raw variable is nearly standard normal in the posterior.

    Given an estimate e with precision p, the deviation's posterior has the mean τ²·p·e/k² and the sd τ/k,
    where k = √(1 + p·τ²). `weighted_estimate` is p·e. So take

        deviation = τ·(raw − m)/k,        raw ~ N(m, k²),        m = −τ·p·e/k

    Then raw is the distance from that mean, in those sds, and the deviation's prior is exactly N(0, τ²).
    """
    k = pt.sqrt(1 + precision * tau**2)
    m = -tau * weighted_estimate / k
    raw = pm.Normal(f"{name}_raw", m, k, dims=dims)
    return tau * ((raw - m) / k)
