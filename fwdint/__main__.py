"""`python -m fwdint`."""

from fwdint.cli import main

if __name__ == "__main__":
    main()
