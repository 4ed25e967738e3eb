"""`--black-box`: seeks a witness against any Python callable by running it. It never passes one."""
