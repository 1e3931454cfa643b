"""Stability and temperature analysis of logged data. `report.analyse_file` does it all."""
