"""One fibre, two wavelengths, and a matched pair of phase shifters, as at KEKB.

T. Naito, K. Ebihara, M. Suetake and E. Ezura, "RF reference distribution using fibre-optic links
for KEKB accelerator".
"""

from ioc.links.controller import Kind
from ioc.links.wdm.controller import WdmController
from ioc.links.wdm.settings import WdmSettings, needs

KIND = Kind(WdmSettings, needs, WdmController)
