from rogue_bayes._logs.saved_netcdf import log_from_dataset as log_from_dataset  # SHIM
from rogue_bayes._logs.saved_netcdf import log_to_dataset as log_to_dataset  # SHIM
