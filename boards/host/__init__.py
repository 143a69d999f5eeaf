"""The computer's side of a board: the port, the link and the driver of a run."""
