"""What two runs must satisfy for the mechanism to be private."""
