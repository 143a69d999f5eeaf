"""Running a design on a source, on any engine, and what is made of a run as it goes."""
