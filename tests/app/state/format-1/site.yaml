prefix: "LAB:"
links:
  W: {kind: wdm, backend: sim, sensor_period_s: 0.1}
  I: {kind: interferometer, backend: sim}
  D: {kind: delayline, backend: sim}
  S: {kind: star, backend: sim, branches: 2}
  P: {kind: delayline, backend: sim, method: published}
