"""Maximum likelihood by EM. `fit` has the model and the iteration, and `steps` the algebra of each step."""
