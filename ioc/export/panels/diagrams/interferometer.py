"""A PLL holds the short. A tap balances the forward and the reflected wave, and sums them."""

from ioc.export.panels.diagrams.sketch import Sketch

FEEDBACK, LINE, FORWARD, SUM, REFLECTED = 20, 66, 142, 178, 214


def draw(s: Sketch) -> None:
    source = s.block(66, LINE, "RF source")
    shifter = s.block(210, LINE, "PLL shifter PhS1", "pll_shifter.readback")
    tap = s.block(440, LINE, "Tap", width=80)
    line = s.block(578, LINE, "Line shifter PhS2", "line_shifter.readback")
    cable = s.block(735, LINE, "Cable drift", "cable_ps")
    end = s.block(890, LINE, "Line's end SW1", "end_switch.readback")
    detector = s.block(1128, LINE, "PLL's detector", "phase_deg", "short_level_db")
    s.chain(source, shifter, tap, line, cable, end, detector)
    s.command(detector.top, (detector.x, FEEDBACK), (shifter.x, FEEDBACK), shifter.top)

    balance = ("balance_attenuator.readback", "balance_shifter.readback")
    null = ("null_attenuator.readback", "null_shifter.readback")
    combiner = s.block(1030, SUM, "Sum")
    for y, dx, port, title, keys, switch in (
        (FORWARD, 20, combiner.top, "Forward wave: Att2, PhS4", balance, "forward"),
        (REFLECTED, -20, combiner.bottom, "Reflected wave, nulled: Att1, PhS3", null, "reflected"),
    ):
        arm = s.block(650, y, title, *keys, width=244)
        name = "SW3" if y == FORWARD else "SW2"
        route = s.block(end.x + 10, y, f"Switch {name}", f"{switch}_switch.readback")
        s.wire((tap.x + dx, tap.bottom[1]), (tap.x + dx, y), arm.left)
        s.chain(arm, route)
        s.wire(route.right, (combiner.x, y), port)
    output = s.block(1170, SUM, "Output", "out_of_loop_ps")
    s.chain(combiner, output)
    s.reading(output.x, SUM + 54, "Output level", "output_level_db")

    s.reading(shifter.x, FORWARD, "Correction", "correction_ps")
    s.reading(345, FORWARD, "Temperature", "temp_degc")
    s.reading(70, REFLECTED, "As calibrated", "as_calibrated")
    s.reading(shifter.x, REFLECTED, "Est. suppression", "suppression_estimate")
    s.reading(345, REFLECTED, "Leak after nulling", "null_dbc")
