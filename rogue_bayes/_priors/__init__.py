"""The deployment priors: what a fitted pilot says about a participant of the next trial.

These are not the model's priors on its parameters. They are made from a posterior, and a policy (the bandit
that chooses each prompt) starts from them. Nothing here imports PyMC or pandas, so that a server can load
them cheaply.

    make.py         a fit or a population → `Priors`, with any discount of the pilot's size
    predictive.py   one participant's parameters, as a joint normal
    filters.py      that normal, in the forms that the Kalman modes start from
    pilot.py        the pilot's size, and how heavily it prompted
    priors.py       the `Priors` that hold all of these
    json_format.py  their file
    describe.py     what is said about them
    covariances.py  linear algebra for singular covariances
"""
