"""`python -m rdfit`."""

from rdfit.cli import main

if __name__ == "__main__":
    main()
