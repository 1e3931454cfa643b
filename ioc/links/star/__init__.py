"""A star of fibres whose delays one meter measures and a DDS at each end subtracts, as at FAIR.

M. Bousonville and P. Meissner, "RF reference signal distribution system for FAIR".
"""

from ioc.links.controller import Kind
from ioc.links.star.controller import StarController
from ioc.links.star.settings import StarSettings, needs

KIND = Kind(StarSettings, needs, StarController, without=("monitor",))  # each branch has its own
