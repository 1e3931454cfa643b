# yaml-language-server: $schema=schema.json
#
# An interferometer link on instruments. docs/interferometer.md has the diagram that names such as
# PhS1 refer to. Put in your own addresses and curves, then follow "Commissioning a link" in
# docs/instruments.md.
prefix: "LAB:"

instruments:
  vna: {driver: keysight-pna, resource: "TCPIP0::vna.example::hislip0::INSTR", if_bandwidth_hz: 100}
  power: {driver: rs-nrp, resource: "TCPIP0::power.example::5025::SOCKET"}
  switches: {driver: minicircuits-rc, resource: "TCPIP0::switches.example::23::SOCKET"}
  trombone: {driver: colby-pdl100a, resource: "TCPIP0::trombone.example::1234::SOCKET", range_ps: 625}
  att1: {driver: minicircuits-rcdat, resource: "TCPIP0::att1.example::23::SOCKET", max_db: 60}
  phs1_bias: {driver: yokogawa-gs200, resource: "TCPIP0::phs1.example::7655::SOCKET"}
  phs3_bias: {driver: yokogawa-gs200, resource: "TCPIP0::phs3.example::7655::SOCKET"}
  phs4_bias: {driver: yokogawa-gs200, resource: "TCPIP0::phs4.example::7655::SOCKET"}
  att2_bias: {driver: yokogawa-gs200, resource: "TCPIP0::att2.example::7655::SOCKET"}
  temperatures: {driver: lakeshore-336, resource: "TCPIP0::lakeshore.example::7777::SOCKET"}

links:
  L1:
    kind: interferometer
    backend: visa          # it starts in Monitor, and moves nothing until you say so
    frequency_hz: 1.3e9
    rate_hz: 5
    roles:
      # The PLL: the wave at the short against the source, and PhS1, whose step reaches the output.
      pll_meter: {instrument: vna, channel: S21, noise: 0.002}
      pll_shifter: {instrument: phs1_bias, scale: 36, range: [-360, 360], step: 0.004}  # ° a volt

      # The output against coupler C3. This meter must give an amplitude too.
      tap_meter: {instrument: vna, channel: S43, noise: 0.002}
      # PhS2 is a delay line here: 1 ps is 0.468° at 1.3 GHz.
      line_shifter: {instrument: trombone, scale: 0.468, range: [0, 240]}

      # Att1 and PhS3 null the leak that PwD1 reads. Both arms' shifters must span over 360°.
      power_meter: {instrument: power, noise: 0.05}
      null_attenuator: att1
      null_shifter: &arm_shifter  # [volts, degrees]
        {instrument: phs3_bias, calibration: [[0, 0], [5, 250], [10, 450]], step: 0.02}

      # Att2 and PhS4 balance the two waves. Att2 is analogue, since steps of 0.25 dB could limit
      # the suppression to 140.
      balance_attenuator:         # [volts, dB]
        {instrument: att2_bias, calibration: [[0, 20], [4, 8], [10, 0]], step: 0.005}
      balance_shifter: {<<: *arm_shifter, instrument: phs4_bias}

      # SW1 to SW3. With each route for operation on port 1, a power cut leaves them in place.
      end_switch: {instrument: switches, channel: A, routes: {short: 1, load: 2}}
      reflected_switch: {instrument: switches, channel: B, routes: {combiner: 1, detector: 2}}
      forward_switch: {instrument: switches, channel: C, routes: {combiner: 1, load: 2}}

      # Optional. A calibration interrupts the output: with no `beam_gate` (see wdm.yaml), set
      # Inhibit while there is beam.
      thermometer: {instrument: temperatures, channel: A}
