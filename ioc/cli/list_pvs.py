"""phaseref list"""

from ioc.cli.arguments import ConfigOrDemo, LinkNames, load_ioc


def list_pvs(config: ConfigOrDemo = None, links: LinkNames = None) -> None:
    """Print the names of the PVs, one a line."""
    print("\n".join(load_ioc(config, links).database))
