"""The look of figures, and HTML. Nothing here sees a result."""
