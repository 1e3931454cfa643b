"""The panels. Each page is laid out once, in plain widgets that bob.py and ui.py translate."""
