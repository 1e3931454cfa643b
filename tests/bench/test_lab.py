"""config/lab.yaml as a user runs it, on instruments with leftover settings."""

import yaml

from tests.support.bench import LAB, PATIENT_S, Bench


def test_links_lock_on_lock_ins_optical_lines_and_gpib_and_reject_a_drift(tmp_path):
    config = yaml.safe_load(LAB.read_text(encoding="utf-8")) | {"prefix": "PHR:"}
    for instrument in config["instruments"].values():
        instrument["timeout_s"] = PATIENT_S
    for link in config["links"].values():
        link |= {"rate_hz": 10, "lock_s": 0.3}
    links = list(config["links"])
    with Bench(tmp_path, config).running() as bench:
        bench.wait_for_state("Locked", links)
        before_ps = bench.get("Correction", links)
        bench.disturb(6, links)
        for link in links:
            bench.ioc.wait_for(f"{link}:Correction", lambda ps, was=before_ps[link]: ps < was - 5)
        bench.wait_for_state("Locked", links)
        assert bench.emulator.refusals() == []
