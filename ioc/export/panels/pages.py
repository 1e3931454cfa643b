"""Every page, by its file's name without the extension."""

from ioc.export.catalogue import Catalogue
from ioc.export.panels.link_pages import link_pages
from ioc.export.panels.navigation import IOC_PAGE, OVERVIEW
from ioc.export.panels.overview import ioc_page, overview
from ioc.export.panels.widgets import Sheet


def all_pages(catalogue: Catalogue) -> dict[str, Sheet]:
    pages = {OVERVIEW: overview(catalogue), IOC_PAGE: ioc_page(catalogue)}
    for link in catalogue.links:
        pages |= link_pages(link)
    return pages
