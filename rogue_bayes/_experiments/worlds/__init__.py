"""The participants that the studies simulate.

independent     worlds that the model does not describe, written with none of its code
for_policies    those of the policy benchmark, in some of which the model is right
paper           the people of the paper's own experiments
"""
