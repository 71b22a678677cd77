"""The fishing-pressure sweep."""
