"""ROGUE-TS in a real trial, where calls come one at a time, late, out of order and twice.

rogue_ts.py      `RogueTS`, the public class
options.py       its checked options, and its warnings at the start
amendments.py    those options as amended, and who was erased
new_priors.py    whether priors can replace a trial's
inputs.py        the checks on what a backend sends
jumps.py         the check for a time that is far off
records.py       what is kept of each decision and correction
participants.py  a participant's records and belief
roster.py        all the participants, and the settings
saved_state.py   the whole policy as a JSON file
policy_log.py    the records as a trial log
replay.py        the audit that works out every logged probability again
"""
