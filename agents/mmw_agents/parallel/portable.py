"""An agent apart from its file."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mmw_agents.parallel.checksums import object_name
from mmw_agents.parallel.sources import path_checksum
from mmw_agents.registry import Agent, make_solver
from mmw_agents.registry.spec import AgentSpec


@dataclass(frozen=True)
class PortableAgent:
    """An agent, taken apart so that its file can be named, checked and sent elsewhere.

    Attributes:
        agent: An object, or the text that follows the file: all of it where there is no file.
        path: The solver's or model's file or folder.
    """

    agent: Agent
    path: Path | None = None

    @classmethod
    def parse(cls, agent: Agent) -> Self:
        """Check `agent`, and write its options in one way."""
        make_solver(agent)
        if not isinstance(agent, str | os.PathLike):
            return cls(agent)
        spec = AgentSpec.parse(agent)
        if spec.builtin:
            return cls(spec.builtin.name + spec.options_text)
        if spec.model_path:
            return cls(spec.options_text, spec.model_path.resolve())
        source, name = spec.code
        if isinstance(source, Path):
            return cls(f":{name}{spec.options_text}", source.resolve())
        return cls(spec.target + spec.options_text)

    @property
    def name(self) -> str:
        if not isinstance(self.agent, str):
            return object_name(self.agent)
        return self.agent if self.path is None else self.path.name + self.agent

    def sources(self) -> dict[str, str]:
        """The checksum of the agent's file, by the file's name."""
        return {} if self.path is None else {self.path.name: path_checksum(self.path)}

    def fresh(self) -> Agent:
        """For `make_solver`, and sharing no state with any other."""
        return copy.deepcopy(self.agent) if self.path is None else f"{self.path}{self.agent}"

    def moved(self, places: Mapping[Path, Path]) -> Self:
        """With its file where `places` says that it now is."""
        return replace(self, path=self.path and places[self.path])
