"""ROGUE-TS in a real trial, where calls come one at a time, late, out of order and twice.

rogue_ts.py      `RogueTS`, the public class
options.py       its checked options, and its warnings at the start
inputs.py        the checks on what a backend sends
records.py       what is kept of each decision
participants.py  a participant's records and belief, and the roster of all participants
saved_state.py   the whole policy as a JSON file
policy_log.py    the records as a trial log
replay.py        the audit that works out every logged probability again
"""
