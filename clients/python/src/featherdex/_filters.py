"""Builds SQL conditions in which callers' keys are quoted and their values are parameters."""

from typing import Any


def field(key: str) -> str:
    return "`{}`".format(key.replace("`", "``"))


class Parameters(dict[str, Any]):
    def bind(self, value: object) -> str:
        name = f"p{len(self)}"
        while name in self:
            name += "_"
        self[name] = value
        return f":{name}"
