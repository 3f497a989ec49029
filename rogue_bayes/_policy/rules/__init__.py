"""Rules that give each arm its probability. Each class here is a `BatchPolicy`.

thompson.py  Thompson sampling from any belief, which with the model's beliefs is ROGUE-TS
best_arm.py  the integral behind it: the chance that each arm is best
ucb.py       ROGUE-UCB, for comparison
rexp3.py     REXP3, for comparison
clipping.py  bounds on any rule's probabilities
"""
