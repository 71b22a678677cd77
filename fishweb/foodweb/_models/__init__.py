"""The kinds of food web, and the one interface through which analyses see them."""
