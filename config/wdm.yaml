# yaml-language-server: $schema=schema.json
#
# A wdm link on instruments (docs/wdm.md). Put in your own addresses, curves and PV names, then
# follow "Commissioning a link" in docs/instruments.md.
prefix: "LAB:"

instruments:
  vna:
    driver: rs-znb
    resource: "TCPIP0::vna.example::5025::SOCKET"
    if_bandwidth_hz: 100
    # serial_number: "101234"   # from `phaseref check --connect`; it catches swapped addresses
  bias: {driver: yokogawa-gs200, resource: "TCPIP0::bias.example::7655::SOCKET", current_limit_a: 0.01}
  dmm: {driver: keysight-344xx, resource: "TCPIP0::dmm.example::5025::SOCKET", range_v: 1}
  temperatures: {driver: lakeshore-336, resource: "TCPIP0::lakeshore.example::7777::SOCKET"}
  ring: {driver: epics-pv, resource: ring-ioc.example}

links:
  L1:
    kind: wdm
    backend: visa          # it starts in Monitor, and moves nothing until you say so
    frequency_hz: 508.887e6
    tolerance_ps: 5.4585   # 1°
    roles:
      # The returned signal against the source. `noise`, in degrees rms, unmasks a frozen meter.
      meter: {instrument: vna, channel: S21, noise: 0.01}
      # One voltage drives both shifters: [volts, degrees of one shifter]. A rough curve will do,
      # since the calibration measures the sign and the gain. The loop never leaves it.
      shifter: {instrument: bias, calibration: [[0, -45], [4, -5], [10, 45]], step: 0.002}

      # The rest is optional. Feed-forward needs a thermometer at the optical modules and, while it
      # is commissioned, a monitor: here a mixer between the far end and the source, in ps a volt.
      thermometer: {instrument: temperatures, channel: A}
      monitor: {instrument: dmm, scale: 1000, range: [-150, 150]}
      # Without a gate, a calibration takes it that there is no beam. This PV is 1 from 10 s
      # before any beam until its end.
      beam_gate: {instrument: ring, pv: "RING:BeamPermit", gap_s: 10}
