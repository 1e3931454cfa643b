"""Two fibres, each behind a delay line. A third line sets the detector's zero."""

from ioc.export.panels.diagrams.sketch import Sketch

OUT, MIDDLE, BACK = 60, 136, 212


def draw(s: Sketch) -> None:
    source = s.block(130, OUT, "RF reference")
    forward = s.block(
        480, OUT, "Forward line: coarse, fine", "forward_coarse.readback", "forward_fine.readback"
    )
    fibre = s.block(830, OUT, "Forward fibre, drift", "fibre_ps")
    splitter = s.block(1020, OUT, "Splitter")
    end = s.block(1175, OUT, "Far end", "out_of_loop_ps")
    s.chain(source, forward, fibre, splitter, end)

    other = s.block(fibre.x, BACK, "Return fibre", "return_level_dbm")
    back = s.block(
        forward.x,
        BACK,
        "Return line: coarse, fine",
        "return_coarse.readback",
        "return_fine.readback",
    )
    quadrature = ("quadrature_coarse.readback", "quadrature_fine.readback")
    third = s.block(source.x, MIDDLE, "Quadrature line: coarse, fine", *quadrature)
    detector = s.block(
        source.x, BACK, "Detector: round trip, crossbar", "round_trip_ps", "crossbar.readback"
    )
    s.wire(splitter.bottom, (splitter.x, BACK), other.right)
    s.chain(other, back, detector)
    s.wire(source.bottom, third.top)
    s.wire(third.bottom, detector.top)

    loop = s.block(forward.x, MIDDLE, "Loop's correction", "correction_ps")
    s.command((detector.right[0], BACK - 16), (300, BACK - 16), (300, MIDDLE), loop.left)
    s.command(loop.top, forward.bottom)
    s.command(loop.bottom, back.top)
    s.reading(650, MIDDLE, "Fine range left", "fine_headroom_percent")
    s.reading(790, MIDDLE, "Coarse step waits", "coarse_waiting")
    s.reading(930, MIDDLE, "Drift rate", "fibre_ps_per_s")
    s.reading(end.x, MIDDLE, "Temperature", "temp_degc")
    s.reading(end.x, BACK, "Feed-forward", "ff.output_ps")
