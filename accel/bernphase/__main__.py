"""`python -m bernphase` runs the command line."""

from bernphase.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
