"""The priors file: what a pilot says about a new participant."""
