"""`python -m build_bitstream DESIGN --board BOARD`: a design in, a bitstream and its report out."""

from neuroadc.cli.build import main

if __name__ == "__main__":
    main()
