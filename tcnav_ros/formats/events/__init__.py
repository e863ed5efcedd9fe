"""Events: the instants at which poses are wanted, such as a camera's exposures."""
