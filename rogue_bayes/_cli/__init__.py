"""The command line. `main.py` runs the module that is named after the command.

Commands share `log_options.py` and `options.py` for what they take, and `outputs.py` and `exit_status.py` for
what they give.
"""
