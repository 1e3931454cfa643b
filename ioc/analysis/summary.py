"""The figures of a log as text for a terminal."""

from ioc.analysis.report import Figures


def summary(figures: Figures) -> str:
    fwhm = (
        "none: too few samples or distinct values"
        if figures.fwhm_ps is None
        else f"{figures.fwhm_ps:.4g} ps"
    )
    kept = "left out" if figures.outliers_removed else "kept"
    rows = [
        ("Signal", f"{figures.name}, in {figures.unit} ({figures.format})"),
        (
            "Samples",
            f"{figures.samples} over {figures.duration_s:.6g} s, every {figures.period_s:g} s",
        ),
        ("Invalid samples", f"{figures.invalid_samples}"),
        ("Gaps", f"{figures.gaps}, {figures.gap_s:.6g} s in all" if figures.gaps else "0"),
        ("Phase wraps undone", f"{figures.wraps}" if figures.wraps else ""),
        ("Outliers", f"{figures.outliers}, {kept}" if figures.outliers else ""),
        ("Mean frequency", f"{figures.mean_frequency:.4e}" if figures.mean_frequency else ""),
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
    lines += ["", *_by_tau(figures)]
    if figures.psd:
        lines += ["", f"{'frequency (Hz)':>14}  {'density (ps²/Hz)':>16}"]
        lines += [f"{p.frequency_hz:>14.3g}  {p.value:>15.3e}" for p in figures.psd[::-10][::-1]]
    return with_notes(lines, figures.notes)


def with_notes(lines: list[str], notes: list[str]) -> str:
    """Names come from files, so nothing in them may steer the terminal."""
    lines = lines + [""] * bool(notes) + [f"Note: {note}" for note in notes]
    return "\n".join("".join(filter(str.isprintable, line)).rstrip() for line in lines)


def _by_tau(figures: Figures) -> list[str]:
    allan = {point.tau_s: point for point in figures.adev}
    others = [
        {point.tau_s: f"{point.value:{form}}" for point in points}
        for points, form in ((figures.mdev, ".3e"), (figures.tdev, ".4g"), (figures.mtie, ".4g"))
    ]
    row = "{:>10}  {:>15}  {:>20}  {:>8}  {:>9}  {:>9}  {:>9}  {}".format
    titles = ("tau (s)", "Allan deviation", f"{figures.confidence:.1%} interval", "terms")
    lines = [row(*titles, "modified", "TDEV (ps)", "MTIE (ps)", "")]
    for tau_s in sorted(set(allan).union(*others)):
        own, remark = ["", "", ""], ""
        if point := allan.get(tau_s):
            own = [f"{point.value:.3e}", f"{point.low:.2e} to {point.high:.2e}", f"{point.terms}"]
            remark = "interpolated" * point.interpolated
        lines.append(row(f"{tau_s:g}", *own, *(each.get(tau_s, "") for each in others), remark))
    return lines
