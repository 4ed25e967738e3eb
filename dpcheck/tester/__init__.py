"""The pointwise tester: neighbouring inputs, couplings, witnesses and the guarantee."""
