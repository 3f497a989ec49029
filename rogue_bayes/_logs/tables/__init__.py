"""From a file of any format, or a DataFrame, to a `Table` of text cells. `formats.read_table` is the way in.

Nothing here knows what a column means for a trial. That is the job of `_logs.columns`.
"""
