# yaml-language-server: $schema=schema.json
#
# Four wdm links from what a laboratory has on its shelves, against emulated instruments: optical
# delay lines, lock-ins, other analysers, and GPIB through a Prologix adapter.
#
#   phaseref emulate config/lab.yaml     # in one terminal
#   phaseref run config/lab.yaml         # in another
#
# BENCH_PORTS gives the ports' leading digits. docs/instruments.md has what to know of each model.
prefix: "LAB:"

instruments:
  ena: {driver: keysight-ena, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}70::SOCKET"}
  cmt: {driver: copper-mountain, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}71::SOCKET"}
  sr865: {driver: srs-sr865, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}72::SOCKET"}

  # Serial, behind a terminal server. On a local port: "ASRL/dev/ttyUSB0::INSTR".
  odl: {driver: oz-odl650, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}73::INSTR", range_ps: 330}
  mdl: {driver: gp-mdl002, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}74::INSTR", range_ps: 330}

  # Three instruments on one Prologix adapter. A real one listens on port 1234.
  sr830: {driver: srs-sr830, resource: &gpib "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}75::SOCKET", gpib_address: 8}
  bias1: {driver: yokogawa-gs200, resource: *gpib, gpib_address: 1}
  bias2: {driver: yokogawa-gs200, resource: *gpib, gpib_address: 2}

x-link: &link {kind: wdm, backend: visa, mode: run, rate_hz: 4}
# At 508.887 MHz, 1 ps is 0.1832°. `step` keeps a motor at rest for less than 0.1 ps, and `move_s`
# is its longest move.
x-line: &line {scale: 0.1832, offset: -30, step: 0.02, move_s: 5}
x-bias: &bias {calibration: [[0, -45], [4, -5], [10, 45]], step: 0.002}

links:
  L1:
    <<: *link
    roles: {meter: ena, shifter: {<<: *line, instrument: odl}}
  L2:
    <<: *link
    roles: {meter: cmt, shifter: {<<: *line, instrument: mdl}}
  # A lock-in sees both signals mixed down by one oscillator, which keeps their phase.
  L3:
    <<: *link
    roles: {meter: {instrument: sr830, frequency_hz: 50e3}, shifter: {<<: *bias, instrument: bias1}}
  L4:
    <<: *link
    roles: {meter: {instrument: sr865, frequency_hz: 1e6}, shifter: {<<: *bias, instrument: bias2}}
