"""What the studies share: replications, Monte Carlo errors, quiet fits and figures."""
