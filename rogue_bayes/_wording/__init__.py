"""The words of every caution, note, reason, verdict and piece of advice, in one module for each stage.

Each function here is marked `@worded`: its name is a finding's code, and its arguments are the fields. It
only chooses words. What was found is decided by its caller, so rewording changes no result. The terminal, the
report and JSON all show these same sentences.
"""
