# The demo: each paper's link, simulated. Every key that is not here has the paper's value.
prefix: "PHR:"
ioc_name: ${IOC_NAME:-IOC}
web: true
links:
  KEKB: {kind: wdm, backend: sim}
  XFEL: {kind: interferometer, backend: sim}
  AWAKE: {kind: delayline, backend: sim}
  FAIR: {kind: star, backend: sim}
