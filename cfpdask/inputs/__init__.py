"""The distributions of the inputs, and the maps between user units and standard variables."""
