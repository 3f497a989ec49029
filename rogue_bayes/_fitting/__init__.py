"""From a trial log to a posterior, its effects and its file."""
