"""Find the policy benchmark's "matched" populations, without running the policy that it judges.

The regret targets were set on two populations of which only the varied one's τ_v and τ_S were recorded, with
the same-state regret of two baselines in each (../shared/design.md, section 4). This moves four parameters of
the example population, as little as it can, until our versions of those baselines have the same regrets.
"""

import argparse
from dataclasses import replace

import numpy as np

import rogue_bayes as rb
from rogue_bayes._core.seeds import stream
from rogue_bayes._policy.kalman import KalmanBank
from rogue_bayes._policy.naive import FixedMeans
from rogue_bayes._policy.thompson import Thompson
from rogue_bayes._simulation.engine import run_trials

SPREADS = ({}, {"tau_v": 0.5, "tau_S": 0.6})
TARGETS = np.array([0.186, 0.140, 0.157, 0.134])  # naive and the paper's recipe, similar and then varied
TOLERANCE = 0.003
# The log scale of θ, the log scale of μ_S, and shifts in μ_A and μ_σ: how far each may reasonably move.
FREEDOM = np.array([0.5, 0.5, 1.0, 0.5])
DECISIONS, STEP, ROUNDS = 210, 0.3, 3


def changes(moves):
    example, (effect, habituation, persistence, noise) = rb.Population.example(), moves * FREEDOM
    return {
        "theta": example.theta * np.exp(effect),
        "mu_S": example.mu_S * np.exp(habituation),
        "mu_A": example.mu_A + persistence,
        "mu_sigma": example.mu_sigma + noise,
    }


def regrets(moves, participants):
    """Naive Thompson sampling at its best width; and mean dynamics with every level N(the arms' mean, σ²)."""
    found, batch = [], (participants,)
    for spreads in SPREADS:
        population = rb.Population.example(**changes(moves), **spreads)
        priors, people = rb.make_priors(population), population.draw_people(participants, stream(0, "match"))
        paper = priors.new.paper
        vague = np.diag([np.mean(paper.sigma**2), population.tau_d**2])
        recipe = replace(paper, mean=np.array([population.theta.mean(), 0.0]), covariance=vague)
        policies = [Thompson(FixedMeans.from_priors(priors, batch, width)) for width in (0.5, 1.0, 2.0)]
        policies.append(Thompson(KalmanBank(recipe.as_bank(), batch)))
        each = [run_trials(people, policy, DECISIONS, 0).same_state_regret.mean() for policy in policies]
        found += [min(each[:-1]), each[-1]]
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, default=600)
    participants, moves = parser.parse_args().participants, np.zeros(len(FREEDOM))
    for done in range(ROUNDS + 1):
        found = regrets(moves, participants)
        print(
            {name: value.round(2).tolist() for name, value in changes(moves).items()},
            found.round(3),
            flush=True,
        )
        if done < ROUNDS:  # a Gauss-Newton step, with a ridge towards the example
            shifted = np.array([regrets(moves + STEP * unit, participants) for unit in np.eye(len(moves))])
            slopes = np.vstack([(shifted - found).T / STEP / TOLERANCE, np.eye(len(moves))])
            moves = (
                moves + np.linalg.lstsq(slopes, np.concatenate([(TARGETS - found) / TOLERANCE, -moves]))[0]
            )


if __name__ == "__main__":
    main()
