"""`python -m streamsc_cli` is the same as `streamsc`."""

from streamsc_cli import main

if __name__ == "__main__":
    main()
