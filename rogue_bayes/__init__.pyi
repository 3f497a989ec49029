from . import plots as plots
from ._analysis.comparison import CrossCheck as CrossCheck
from ._analysis.comparison import cross_check as cross_check
from ._analysis.pooled import pooled_test as pooled_test
from ._analysis.wcls import wcls as wcls
from ._core.errors import InputError as InputError
from ._core.errors import RogueWarning as RogueWarning
from ._core.population import Population as Population
from ._fitting.result import Fit as Fit
from ._fitting.result import load as load
from ._fitting.run import fit as fit
from ._logs.read import read_log as read_log
from ._logs.trial_log import TrialLog as TrialLog
from ._model.pymc_model import build_model as build_model
from ._model.spec import ModelSpec as ModelSpec
from ._model.spec import load_model as load_model
from ._planning.formulas import design_from_formulas as design_from_formulas
from ._planning.search import design_from_priors as design_from_priors
from ._policy.deployed import Decision as Decision
from ._policy.deployed import RogueTS as RogueTS
from ._policy.replay import replay as replay
from ._priors.file import Priors as Priors
from ._priors.file import load_priors as load_priors
from ._priors.make import make_priors as make_priors
from ._simulation.simulate import Simulation as Simulation
from ._simulation.simulate import simulate as simulate

__version__: str
