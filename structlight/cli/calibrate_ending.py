"""What `structlight calibrate` writes and says at its end."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from structlight._runtime.kinds import unclaimed
from structlight.calibration import Calibration
from structlight.calibration.calibration import unusable_findings
from structlight.cli import terminal
from structlight.errors import CaptureError, Finding
from structlight.geometry import Rig
from structlight.report.calibration import write_calibration_report
from structlight.scanning.calibration.poses import Poses


@dataclass
class Ending:
    output: Path
    as_json: bool
    next_step: str
    warnings: list[Finding] = field(default_factory=list)

    def with_calibration(self, calibration: Calibration, earlier: Rig | None) -> None:
        """Save the rig unless it failed. The projector's response outlives a calibration."""
        rig = replace(calibration.rig, response=earlier.response if earlier else None)
        self.warnings += calibration.warnings
        if calibration.failure is not None:
            report = unclaimed(self.output.with_name(f"{self.output.stem}-failed.html"))
            write_calibration_report(report, rig, calibration.failure)
            terminal.finish({}, [], as_json=False, warnings=self.warnings)
            raise CaptureError(f"{calibration.failure} No rig was saved; {report} shows the fit.")
        if earlier and earlier.turntable and earlier.audit and self.output.exists():
            message = "The earlier turntable axis does not carry over to a new calibration."
            self.warnings.append(Finding("turntable", message, "Find it again with --turntable."))
        rig.save(self.output)
        report, audit = unclaimed(self.output.with_suffix(".html")), dict(rig.audit or {})
        write_calibration_report(report, rig)
        poses = [{k: pose[k] for k in ("name", "rms_px", "held_out_px")} for pose in audit["poses"]]
        near, far = audit["depth_mm"]
        lines = [
            f"{name:<9}  {rms:.3f} px RMS, {audit['held_out_px'][name]:.3f} on held-out poses"
            for name, rms in audit["rms_px"].items()
        ]
        lines += [
            f"Expect a 3-D error of {audit['expected_error_mm']:.2g} mm RMS from this "
            f"calibration, at {near:.0f} to {far:.0f} mm.",
            f"The lenses are {audit['baseline_mm']:.0f} mm apart; if a ruler disagrees, the "
            "board's size is wrong.",
            f"Wrote {self.output} from {len(poses)} poses, and {report}.",
        ]
        self._finish({"report": report, **audit, "poses": poses}, lines)

    def with_axis(self, rig: Rig, poses: Poses) -> None:
        fit = poses.turntable(rig)
        replace(rig, turntable=fit.axis).save(self.output)
        self.warnings += unusable_findings(poses.unusable).values()
        rows = [
            {"name": pose.name, "angle_deg": angle, "residual_mm": residual}
            for pose, angle, residual in zip(poses.measured, *fit[1:], strict=True)
        ]
        line = "{name}  turned {angle_deg:7.2f} deg  residual {residual_mm:.3f} mm"
        self._finish(
            {"turntable": fit.axis._asdict(), "poses": rows},
            [*map(line.format_map, rows), f"Wrote {self.output}, with the turntable's axis."],
        )

    def _finish(self, result: dict[str, object], lines: list[str]) -> None:
        terminal.finish(
            {"output": self.output, **result},
            lines,
            as_json=self.as_json,
            warnings=dict.fromkeys(self.warnings),
            next_step=self.next_step,
        )
