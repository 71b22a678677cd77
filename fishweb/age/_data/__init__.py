"""Tables at age, Lowestoft files and scenario files, and the check of a whole stock."""
