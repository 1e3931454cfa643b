"""Builds the parts from a configuration, and joins them."""
