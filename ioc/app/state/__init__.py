"""Saved state: what a restart needs in order to carry on."""
