"""A plant's switch, with its named routes, behind the poles of real switches."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from drivers.roles import Switch, SwitchSpec


@dataclass(eq=False)
class Pole:
    """One switch of an instrument. Its routes are its ports."""

    ports: list[str]
    port: str
    followers: list["RoutedSwitch"] = field(default_factory=list)

    @property
    def spec(self) -> SwitchSpec:
        return SwitchSpec(tuple(self.ports))

    async def select(self, route: str) -> None:
        self.port = route
        for follower in self.followers:
            await follower.follow()

    async def route(self) -> str:
        for follower in self.followers:
            await follower.switch.route()  # only so that its failure shows on the wire
        return self.port


Path = Mapping[Pole, str]


def is_connected(path: Path) -> bool:
    return all(pole.port == port for pole, port in path.items())


class RoutedSwitch:
    """Keeps a plant's switch on the route that the poles make.

    A plant knows only its named routes, so it stays on the last one while the poles make none.
    """

    def __init__(self, switch: Switch, routes: Mapping[str, Path]) -> None:
        self.switch = switch
        self._routes = routes
        self._poles = list(dict.fromkeys(pole for path in routes.values() for pole in path))
        for pole in self._poles:
            pole.followers.append(self)

    @property
    def connected(self) -> str | None:
        names = [name for name, path in self._routes.items() if is_connected(path)]
        return max(names, key=lambda name: len(self._routes[name]), default=None)

    async def follow(self) -> None:
        route = self.connected
        if route in self.switch.spec.routes and route != await self.switch.route():
            await self.switch.select(route)

    async def seat(self) -> None:
        """Put the poles where the plant is: on its route, or else off every route if they can."""
        route = await self.switch.route()
        if route is not None and route in self._routes:
            for pole, port in self._routes[route].items():
                pole.port = port
            return
        for pole in self._poles:
            for port in pole.ports:
                if self.connected is not None:
                    pole.port = port
