# yaml-language-server: $schema=schema.json
#
# A star of three branches on instruments (docs/star.md); bench.yaml has one of 13. Put in your own
# addresses, then follow "Commissioning a link" in docs/instruments.md.
prefix: "LAB:"

instruments:
  # It must reach from lowest_tone_hz to top_tone_hz.
  vna: {driver: rs-znb, resource: "TCPIP0::vna.example::5025::SOCKET", if_bandwidth_hz: 10}
  optical: {driver: keysight-n773x, resource: "TCPIP0::optical.example::5025::SOCKET"}
  # A 409B serves two ends. This one is behind a terminal server; on a local port it would be
  # "ASRL/dev/ttyUSB0::INSTR". Give system_clock_hz if it runs from the distributed clock.
  dds_north: {driver: novatech-409b, resource: "ASRLsocket://terminals.example:4001::INSTR"}
  dds_south: {driver: keysight-33500, resource: "TCPIP0::generator.example::5025::SOCKET"}  # a 33622A
  counter: {driver: keysight-53230a, resource: "TCPIP0::counter.example::5025::SOCKET"}
  temperatures: {driver: lakeshore-336, resource: "TCPIP0::lakeshore.example::7777::SOCKET"}

links:
  L1:
    kind: star
    backend: visa          # it starts in Monitor, where only the measuring switch moves
    branches: 3
    frequency_hz: 50e6     # reference 1
    divider: 512           # reference 2 is at 97.7 kHz
    lowest_tone_hz: 30e3   # its period must be longer than every round trip: up to 3.4 km
    top_tone_hz: 6e9
    rate_hz: 2             # a 409B takes 0.15 s over a word
    roles:
      meter: {instrument: vna, channel: S21, noise: 0.015}
      switch: {instrument: optical, routes: {reflector: 1, B01: 2, B02: 3, B03: 4}}

      # At each end, DDS 1 makes reference 1 and DDS 2 makes reference 2.
      B01_dds1: {instrument: dds_north, channel: 0}
      B01_dds2: {instrument: dds_north, channel: 1}
      B02_dds1: {instrument: dds_north, channel: 2}
      B02_dds2: {instrument: dds_north, channel: 3}
      B03_dds1: {instrument: dds_south, channel: 1}
      B03_dds2: {instrument: dds_south, channel: 2}

      # Optional, for each branch. Feed-forward needs the thermometer at the receiver and, while it
      # is commissioned, that end's reference 1 against the centre's. This `noise` is in ps.
      B01_thermometer: {instrument: temperatures, channel: A}
      B01_monitor: {instrument: counter, noise: 0.35}
