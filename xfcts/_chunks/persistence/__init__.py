"""The passes that tests of persistence add to a solver's."""
