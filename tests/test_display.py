"""The pieces of results show as tables in a notebook."""

import numpy as np

import rogue_bayes as rb


def test_a_piece_of_a_result_is_a_table_of_its_fields():
    change = rb.Estimate(value=0.25, lower=0.1, upper=0.4)
    outcome = rb.PolicyOutcome(1.5, change, prompts=12.0, shares={"<b>": 0.5}, beyond_pilot=None)
    shown = outcome._repr_html_()
    for name, value in {"change.lower": "0.100", "shares.&lt;b&gt;": "0.500", "beyond_pilot": "–"}.items():
        assert f"<tr><td>{name}</td><td>{value}</td></tr>" in shown
    assert repr(outcome).startswith("PolicyOutcome(outcome=1.5")


def test_a_large_array_is_given_by_its_shape():
    shown = rb.Population.example().draw_people(50, np.random.default_rng(1))._repr_html_()
    assert "<td>theta</td><td>0, 0.600, 0.300</td>" in shown
    assert "<td>S</td><td>an array of shape (50, 3)</td>" in shown
