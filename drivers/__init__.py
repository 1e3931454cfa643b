"""Everything that touches a device, real or simulated."""
