"""From estimates and residuals to findings. Nothing here changes a point."""
