"""Analysis of logged data: `report.analyse_file` and `fitting.fit_files` do it all."""
