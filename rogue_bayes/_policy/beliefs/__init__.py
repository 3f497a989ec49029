"""What a policy knows about a participant. A belief learns from outcomes, and never chooses an arm.

protocol.py        what every belief offers, and how looking ahead values a prompt
kalman.py          for a Gaussian outcome: a bank of Kalman filters
particles.py       for any outcome: a particle filter
particle_model.py  the model, evaluated for every particle at once
laplace.py         a fast approximation to the particle filter, for simulations
known_curves.py    a shortcut for simulations, which takes the curves in time as known
fixed_means.py     a baseline that ignores habituation
"""
