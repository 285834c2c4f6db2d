"""`python -m rdfit`."""

from rdfit.present.cli import main

if __name__ == "__main__":
    main()
