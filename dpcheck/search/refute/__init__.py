"""From a pair without a coupling to a disproof: shrinking, events and witnesses."""
