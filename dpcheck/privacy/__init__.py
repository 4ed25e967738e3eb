"""The mathematics of privacy: claims, neighbours, and what each kind of noise costs."""
