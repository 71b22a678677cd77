"""One year solved by diffrax, and the ways to run it for many points."""
