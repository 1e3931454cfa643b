"""Reads database files into checked definitions of records."""
