"""The production curve, its likelihood and its estimation, which the analyses share."""
