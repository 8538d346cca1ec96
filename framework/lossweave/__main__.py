"""`python -m lossweave` is the `lossweave` command."""

from lossweave._cli.app import main

if __name__ == "__main__":
    main()
