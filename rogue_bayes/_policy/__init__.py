"""The bandit that randomizes a trial (ROGUE-TS), and the policies that it is compared with.

A policy has two halves. A belief learns about a participant, and a rule turns it into each arm's probability.

    beliefs/    what is known about a participant: Kalman filters, a particle filter and two simpler ones
    rules/      how arms are chosen: Thompson sampling, UCB and REXP3, and the clipping of their probabilities
    batch.py    the interface of a policy for many participants at once, as simulations need
    named.py    those policies by name, such as "rogue-ts-clipped"
    curves.py   the columns of each arm's curve in time, at one step
    reach.py    whether a policy would prompt more than its pilot did
    deployed/   `RogueTS`, which a real trial's backend calls for one decision at a time; its log and replay
    stored/     that policy's participants in SQLite or PostgreSQL
    hashing.py  random numbers that any machine can reproduce

A backend must start quickly, so nothing here imports PyMC, and pandas is loaded only to make a table.
"""
