"""`python -m ioc` is the `phaseref` command."""

from ioc.cli import main

main()
