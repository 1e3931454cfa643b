"""Sensors and actuators as a link uses them, and who may move what, and when."""
