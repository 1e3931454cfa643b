# yaml-language-server: $schema=schema.json
#
# The bench: all four kinds of link on the real drivers, against emulated instruments.
#
#   phaseref emulate config/bench.yaml     # in one terminal
#   phaseref run config/bench.yaml         # in another
#
# BENCH_PORTS gives the ports' leading digits. docs/emulator.md has the rest.
prefix: "PHR:"
ioc_name: ${IOC_NAME:-IOC}

instruments:
  temperatures: {driver: lakeshore-336, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}00::SOCKET"}

  kekb_vna: {driver: rs-znb, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}10::SOCKET"}
  kekb_bias: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}11::SOCKET"}
  kekb_dmm: {driver: keysight-344xx, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}12::SOCKET"}

  xfel_vna: {driver: keysight-pna, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}20::SOCKET"}
  xfel_power: {driver: rs-nrp, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}21::SOCKET"}
  xfel_switches: {driver: minicircuits-rc, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}22::SOCKET"}
  xfel_phs1: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}23::SOCKET"}
  xfel_phs2: {driver: colby-pdl100a, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}24::SOCKET"}
  xfel_phs3: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}25::SOCKET"}
  xfel_phs4: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}26::SOCKET"}
  xfel_att1:
    driver: minicircuits-rcdat
    resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}27::SOCKET"
    max_db: 60
  xfel_att2: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}28::SOCKET"}

  awake_board:  # a site's own: these commands are made up
    driver: generic-scpi
    resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}40::SOCKET"
    model: DelayBoard
  awake_dmm: {driver: keysight-344xx, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}41::SOCKET", nplc: 0.2}
  awake_power: {driver: rs-nrp, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}42::SOCKET"}
  awake_timing:
    driver: generic-scpi
    resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}43::SOCKET"
    model: TimingReceiver
    error_query: null

  fair_vna: {driver: rs-znb, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}50::SOCKET", if_bandwidth_hz: 10}
  fair_1x4: {driver: keysight-n773x, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}51::SOCKET"}
  fair_1x13: {driver: keysight-n773x, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}52::SOCKET"}
  fair_counter: {driver: keysight-53230a, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}53::SOCKET"}
  # Serial instruments, behind a terminal server.
  fair_dds_a: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}60::INSTR"}
  fair_dds_b: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}61::INSTR"}
  fair_dds_c: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}62::INSTR"}
  fair_dds_d: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}63::INSTR"}
  fair_dds_e: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}64::INSTR"}
  fair_dds_f: {driver: novatech-409b, resource: "ASRLsocket://127.0.0.1:${BENCH_PORTS:-150}65::INSTR"}
  fair_dds_g: {driver: keysight-33500, resource: "TCPIP0::127.0.0.1::${BENCH_PORTS:-150}66::SOCKET"}

x-link: &link {backend: visa, mode: run, rate_hz: 5}

links:
  KEKB:
    <<: *link
    kind: wdm
    roles:
      meter: {instrument: kekb_vna, noise: 0.01}
      shifter: {instrument: kekb_bias, calibration: [[0, -45], [4, -5], [10, 45]], step: 0.002}
      thermometer: {instrument: temperatures, channel: A}
      monitor: {instrument: kekb_dmm, scale: 100}  # a mixer, at 100 ps a volt

  XFEL:
    <<: *link
    kind: interferometer
    roles:
      pll_meter: {instrument: xfel_vna, channel: S21, noise: 0.002}
      tap_meter: {instrument: xfel_vna, channel: S43, noise: 0.002}
      power_meter: {instrument: xfel_power, noise: 0.05}
      pll_shifter: {instrument: xfel_phs1, scale: 36, range: [-360, 360], step: 0.004}
      line_shifter: {instrument: xfel_phs2, scale: 0.468, range: [0, 240]}  # degrees a ps
      null_shifter: &arm_shifter
        {instrument: xfel_phs3, calibration: [[0, 0], [5, 250], [10, 450]], step: 0.02}
      balance_shifter: {<<: *arm_shifter, instrument: xfel_phs4}
      null_attenuator: xfel_att1
      balance_attenuator: {instrument: xfel_att2, calibration: [[0, 20], [4, 8], [10, 0]], step: 0.005}
      end_switch: {instrument: xfel_switches, channel: A, routes: {load: 1, short: 2}}
      reflected_switch: {instrument: xfel_switches, channel: B, routes: {combiner: 1, detector: 2}}
      forward_switch: {instrument: xfel_switches, channel: C, routes: {combiner: 1, load: 2}}
      thermometer: {instrument: temperatures, channel: B}

  AWAKE:
    <<: *link
    kind: delayline
    roles:
      detector: {instrument: awake_dmm, scale: 100, offset: -90, noise: 0.007}  # 0 to 1.8 V
      level: awake_power
      crossbar:
        instrument: awake_board
        write: "XBAR {port}"
        read: "XBAR?"
        routes: {operate: 1, cal90deg: 2, calLocal: 3}
      forward_coarse: &coarse
        instrument: awake_board
        channel: 1
        write: "LINE{channel}:CODE {value:.0f}"
        read: "LINE{channel}:CODE?"
        scale: 10
        step: 10
        range: [0, 10230]
      forward_fine: &fine
        instrument: awake_board
        channel: 1
        write: "LINE{channel}:FINE {value:.3f}"
        read: "LINE{channel}:FINE?"
        step: 0.001
        range: [-15, 15]
      return_coarse: {<<: *coarse, channel: 2}
      return_fine: {<<: *fine, channel: 2}
      quadrature_coarse: {<<: *coarse, channel: 3}
      quadrature_fine: {<<: *fine, channel: 3}
      thermometer: {instrument: awake_board, read: "TEMP?"}
      hygrometer: {instrument: awake_board, read: "HUM?"}
      beam_gate: {instrument: awake_timing, read: "GAP?"}  # seconds until the next beam

  FAIR:
    <<: *link
    kind: star
    roles:
      meter: {instrument: fair_vna, noise: 0.015}
      switch:
        instrument: fair_1x13
        routes:
          reflector: {instrument: fair_1x4, port: 1}
          B01: [&branches {instrument: fair_1x4, port: 2}, {port: 1}]
          B02: [*branches, {port: 2}]
          B03: [*branches, {port: 3}]
          B04: [*branches, {port: 4}]
          B05: [*branches, {port: 5}]
          B06: [*branches, {port: 6}]
          B07: [*branches, {port: 7}]
          B08: [*branches, {port: 8}]
          B09: [*branches, {port: 9}]
          B10: [*branches, {port: 10}]
          B11: [*branches, {port: 11}]
          B12: [*branches, {port: 12}]
          B13: [*branches, {port: 13}]
      thermometer: {instrument: temperatures, channel: C}
      B01_thermometer: {instrument: temperatures, channel: D}
      B01_monitor: {instrument: fair_counter, noise: 0.35}
      B01_dds1: {instrument: fair_dds_a, channel: 0}
      B01_dds2: {instrument: fair_dds_a, channel: 1}
      B02_dds1: {instrument: fair_dds_a, channel: 2}
      B02_dds2: {instrument: fair_dds_a, channel: 3}
      B03_dds1: {instrument: fair_dds_b, channel: 0}
      B03_dds2: {instrument: fair_dds_b, channel: 1}
      B04_dds1: {instrument: fair_dds_b, channel: 2}
      B04_dds2: {instrument: fair_dds_b, channel: 3}
      B05_dds1: {instrument: fair_dds_c, channel: 0}
      B05_dds2: {instrument: fair_dds_c, channel: 1}
      B06_dds1: {instrument: fair_dds_c, channel: 2}
      B06_dds2: {instrument: fair_dds_c, channel: 3}
      B07_dds1: {instrument: fair_dds_d, channel: 0}
      B07_dds2: {instrument: fair_dds_d, channel: 1}
      B08_dds1: {instrument: fair_dds_d, channel: 2}
      B08_dds2: {instrument: fair_dds_d, channel: 3}
      B09_dds1: {instrument: fair_dds_e, channel: 0}
      B09_dds2: {instrument: fair_dds_e, channel: 1}
      B10_dds1: {instrument: fair_dds_e, channel: 2}
      B10_dds2: {instrument: fair_dds_e, channel: 3}
      B11_dds1: {instrument: fair_dds_f, channel: 0}
      B11_dds2: {instrument: fair_dds_f, channel: 1}
      B12_dds1: {instrument: fair_dds_f, channel: 2}
      B12_dds2: {instrument: fair_dds_f, channel: 3}
      B13_dds1: {instrument: fair_dds_g, channel: 1}
      B13_dds2: {instrument: fair_dds_g, channel: 2}
