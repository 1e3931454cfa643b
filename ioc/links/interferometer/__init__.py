"""A coaxial cable that ends in a short, and a tap that sums both waves, as at the European XFEL."""

from ioc.links.controller import Kind
from ioc.links.interferometer.controller import InterferometerController
from ioc.links.interferometer.settings import InterferometerSettings, needs

KIND = Kind(InterferometerSettings, needs, InterferometerController)
