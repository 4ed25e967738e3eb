"""Traces aimed at what random ones miss. A coupling must hold for all noise, so any is fair."""
