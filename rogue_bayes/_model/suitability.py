from rogue_bayes._model.prepare import uneven_shares as uneven_shares  # SHIM
