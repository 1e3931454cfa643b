"""The phaseref application: links, records and commands."""
