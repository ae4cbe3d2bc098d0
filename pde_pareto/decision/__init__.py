"""From a covering to one design: labels, picking and steering."""
