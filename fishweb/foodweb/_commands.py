"""The food-web commands, which stand at the top level."""

from fishweb.foodweb._calibrate.command import calibrate
from fishweb.foodweb._ecopath.command import ecopath
from fishweb.foodweb._evaluate.command import evaluate
from fishweb.foodweb._optimise.command import optimise
from fishweb.foodweb._risk.command import risk
from fishweb.foodweb._simulate.command import simulate
from fishweb.foodweb._sweep.command import sweep
from fishweb.foodweb._tipping.command import tipping

COMMANDS = (ecopath, simulate, sweep, tipping, calibrate, risk, optimise, evaluate)
