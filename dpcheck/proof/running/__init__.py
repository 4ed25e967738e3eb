"""One run of a mechanism on an unknown input, as a list of events."""
