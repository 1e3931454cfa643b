# yaml-language-server: $schema=schema.json
#
# A delayline link on instruments (docs/delayline.md). The original's board has no public protocol,
# so the commands below are made up: write your own board's. Then follow "Commissioning a link" in
# docs/instruments.md.
prefix: "LAB:"

instruments:
  board:
    driver: generic-scpi
    resource: "TCPIP0::board.example::5025::SOCKET"
    model: DelayBoard      # its answer to *IDN? must hold this
    done_query: "*OPC?"
  dmm: {driver: keysight-344xx, resource: "TCPIP0::dmm.example::5025::SOCKET", nplc: 0.2}
  power: {driver: rs-nrp, resource: "TCPIP0::power.example::5025::SOCKET"}
  timing: {driver: epics-pv, resource: timing-ioc.example}

links:
  L1:
    kind: delayline
    backend: visa          # it starts in Monitor, and moves nothing until you say so
    frequency_hz: 400.8e6
    beam_s: 4.3
    roles:
      # The XOR detector: 0 to 1.8 V for -90° to 90°. The calibration finds its sign.
      detector: {instrument: dmm, scale: 100, offset: -90, noise: 0.007}
      # Optional, but without it a detector that has lost its signal gives a believable voltage.
      level: power
      crossbar:
        instrument: board
        write: "XBAR {port}"
        read: "XBAR?"
        routes: {operate: 1, cal90deg: 2, calLocal: 3}

      # Each line has a coarse control, here a code of 10 ps, and a fine one in ps. The fine range
      # should span about three coarse steps.
      forward_coarse: &coarse
        instrument: board
        channel: 1
        write: "LINE{channel}:CODE {value:.0f}"
        read: "LINE{channel}:CODE?"
        scale: 10
        step: 10
        range: [0, 10230]
      forward_fine: &fine
        instrument: board
        channel: 1
        write: "LINE{channel}:FINE {value:.3f}"
        read: "LINE{channel}:FINE?"
        step: 0.001
        range: [-15, 15]
      return_coarse: {<<: *coarse, channel: 2}
      return_fine: {<<: *fine, channel: 2}
      quadrature_coarse: {<<: *coarse, channel: 3}
      quadrature_fine: {<<: *fine, channel: 3}
      # Optional: a pulse train that gets the same correction. `pulse2` is alike.
      pulse1_coarse: {<<: *coarse, channel: 4}
      pulse1_fine: {<<: *fine, channel: 4}

      # A coarse step glitches the output, so it waits for a gap. This PV counts down the seconds
      # to the next beam; if it stops or cannot be read, that means beam.
      beam_gate: {instrument: timing, pv: "TIMING:SecondsToBeam", max_age_s: 1}
      # Optional, for feed-forward.
      thermometer: {instrument: board, read: "TEMP?"}
