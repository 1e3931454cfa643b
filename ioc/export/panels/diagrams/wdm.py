"""One fibre, out on one wavelength and back on another, through two shifters that move together."""

from ioc.export.panels.diagrams.sketch import Sketch

OUT, MIDDLE, BACK = 60, 136, 212


def draw(s: Sketch) -> None:
    source = s.block(100, OUT, "RF reference")
    shifter = s.block(340, OUT, "Phase shifter 1", "feedback_deg")
    sender = s.block(510, OUT, "Laser, out")
    near = s.block(630, MIDDLE, "WDM")
    fibre = s.block(765, MIDDLE, "Fibre drift", "fibre_ps")
    far = s.block(900, MIDDLE, "WDM")
    receiver = s.block(1020, OUT, "Receiver")
    end = s.block(1175, OUT, "Far end", "out_of_loop_ps")
    s.chain(source, shifter, sender)
    s.wire(sender.right, (near.x, OUT), near.top)
    s.chain(fibre, near)
    s.chain(fibre, far)
    s.wire(far.top, (far.x, OUT), receiver.left)
    s.chain(receiver, end)

    returner = s.block(receiver.x, BACK, "Laser, back")
    detector = s.block(sender.x, BACK, "Receiver", "return_level_db")
    twin = s.block(shifter.x, BACK, "Phase shifter 2", "feedback_deg")
    meter = s.block(source.x, BACK, "Phase meter", "phase_deg")
    s.wire(receiver.bottom, returner.top)
    s.wire(returner.left, (far.x, BACK), far.bottom)
    s.wire(near.bottom, (near.x, BACK), detector.right)
    s.chain(detector, twin, meter)
    s.wire(source.bottom, meter.top)

    loop = s.block(shifter.x, MIDDLE, "Loop's correction", "correction_ps")
    s.command((meter.x + 40, meter.top[1]), (meter.x + 40, MIDDLE), loop.left)
    s.command(loop.top, shifter.bottom)
    s.command(loop.bottom, twin.top)
    s.reading(205, MIDDLE - 28, "Round trip", "round_trip_deg")
    s.reading(end.x, MIDDLE, "Temperature", "temp_degc")
    s.reading(end.x, BACK, "Feed-forward", "ff.output_ps")
