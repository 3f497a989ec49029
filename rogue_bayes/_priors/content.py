from rogue_bayes._priors.json_format import FORMAT_VERSION as FORMAT_VERSION  # SHIM
from rogue_bayes._priors.json_format import lowest_version as lowest_version  # SHIM
from rogue_bayes._priors.json_format import read_json as read_json  # SHIM
from rogue_bayes._priors.json_format import to_content as to_content  # SHIM
