"""The risk of collapse, given what a calibration leaves uncertain."""
