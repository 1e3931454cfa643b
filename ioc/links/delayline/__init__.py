"""Two fibres and two coarse-plus-fine delay lines, as at AWAKE.

D. Barrientos and J. Molendijk, "Phase stabilization over a 3 km optical link with sub-picosecond
precision for the AWAKE experiment".
"""

from ioc.links.controller import Kind
from ioc.links.delayline.controller import DelayLineController
from ioc.links.delayline.settings import DelayLineSettings, needs

KIND = Kind(DelayLineSettings, needs, DelayLineController)
