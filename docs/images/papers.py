"""Renews the plot of each paper's experiment: python -m docs.images.papers"""

from benchmarks.reproduce import draw
from ioc.links import KINDS

if __name__ == "__main__":
    for kind in KINDS:
        draw(kind)
