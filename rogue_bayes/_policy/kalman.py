from rogue_bayes._policy.beliefs.kalman import KalmanBank as KalmanBank  # SHIM
