"""Run the command as `python -m datumgrid`."""

from datumgrid.cli import main

if __name__ == "__main__":
    main()
