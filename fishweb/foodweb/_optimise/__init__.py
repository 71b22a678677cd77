"""The fishing rates that give the most yield."""
