"""`python -m netsim` is the `netsim` command."""

from netsim.cli.main import main

if __name__ == "__main__":
    main()
