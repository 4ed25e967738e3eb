"""The TopDown algorithm of the 2020 Redistricting release."""
