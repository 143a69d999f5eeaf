"""`python -m neuroadc`."""

from neuroadc.cli import main

main()
