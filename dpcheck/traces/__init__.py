"""The tester's interpreters of the tree: symbolic, and for many runs at once."""
