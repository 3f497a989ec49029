"""The standard analysis of a micro-randomized trial: a paper's results, by the randomization alone.

It decides which of `_randomization`'s estimators to run on a log, and lays out what they give. It imports
neither PyMC nor Matplotlib. A fit takes its leading findings from here too.

    clock         Time in the study, and its division into weeks
    description   Who took part, what they were sent, and what is missing
    results       The effects: overall, over the study, by moderator, and on later outcomes
    for_size      The effects in the form that `sample_size` takes
    sentences     What may be claimed from those, and the methods paragraph
    tables        The same as tables, both in full and as a paper would print them
    analysis      `analyse`, and the `Analysis` that users hold

`_report/analysis_files.py` writes an analysis as files.
"""
