"""The figures of a log as text for a terminal."""

from ioc.analysis.report import Figures


def summary(figures: Figures) -> str:
    fwhm = (
        "none: too few samples or distinct values"
        if figures.fwhm_ps is None
        else f"{figures.fwhm_ps:.4g} ps"
    )
    rows = [
        ("Signal", f"{figures.name}, in {figures.unit} ({figures.format})"),
        (
            "Samples",
            f"{figures.samples} over {figures.duration_s:.6g} s, every {figures.period_s:g} s",
        ),
        ("Invalid samples", f"{figures.invalid_samples}"),
        ("Gaps", f"{figures.gaps}, {figures.gap_s:.6g} s in all" if figures.gaps else "0"),
        ("Phase wraps undone", f"{figures.wraps}" if figures.wraps else ""),
        ("Mean", f"{figures.mean_ps:.6g} ps"),
        ("rms about the mean", f"{figures.rms_ps:.4g} ps"),
        ("Peak to peak", f"{figures.peak_to_peak_ps:.4g} ps"),
        ("Gaussian FWHM", fwhm),
        ("Drift", "" if figures.drift_ps_per_h is None else f"{figures.drift_ps_per_h:.4g} ps/h"),
    ]
    if fit := figures.temperature:
        rows += [
            ("Temperature", f"{fit.name}, over {fit.span_k:.4g} K"),
            ("  coefficient", f"{fit.coefficient_ps_per_k:.4g} ps/K, r² = {fit.r_squared:.4f}"),
            ("  rms without it", f"{fit.residual_rms_ps:.4g} ps"),
        ]
    lines = [f"{label:<20}{text}" for label, text in rows if text]
    lines += ["", f"{'tau (s)':>14}  {'Allan deviation':>15}  {'terms':>9}"]
    for point in figures.adev:
        remark = "  interpolated" if point.interpolated else ""
        lines.append(f"{point.tau_s:>14g}  {point.value:>15.3e}  {point.terms:>9}{remark}")
    if figures.psd:
        lines += ["", f"{'frequency (Hz)':>14}  {'density (ps²/Hz)':>16}"]
        lines += [f"{p.frequency_hz:>14.3g}  {p.value:>15.3e}" for p in figures.psd[::-10][::-1]]
    if figures.notes:
        lines += ["", *(f"Note: {note}" for note in figures.notes)]
    return "\n".join("".join(filter(str.isprintable, line)) for line in lines)
