"""The compiled solver of a reduced nonlinear equation."""
