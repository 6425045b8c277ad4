"""What can be said about a point: residuals, curvature, conflicts, sensitivity, proof."""
