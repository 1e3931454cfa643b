"""Throws faults and lies at every kind of link, and judges it by the truth of its plant."""
