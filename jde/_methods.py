from jde.algorithms.de import DE as de
from jde.algorithms.de_edm import DEEDM as de_edm
from jde.algorithms.standard_de import StandardDE as standard_de

METHODS = {"de": de, "standard_de": standard_de, "de_edm": de_edm}
