"""What the recipes of the shipped weights share."""

import argparse
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import mmw_agents
from mmw_cli.main import main
from mmw_gym.io.atomic import atomic_write

WEIGHTS = Path(mmw_agents.__file__).parent / "learning" / "weights"


class Recipe:
    """A recipe's command line, and the folder that holds its data and its model."""

    def __init__(self, agent: str, description: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, default=Path("runs", agent), help="a new folder")
        parser.add_argument("--scale", type=float, default=1, help="of the data and the steps")
        parser.add_argument("--write", action="store_true", help="replace the shipped weights")
        self._agent, self._options = agent, parser.parse_args()
        if self._options.write and self._options.scale != 1:
            parser.error("shipped weights come from the whole recipe; leave out --scale")
        self.folder = self._options.out
        self.folder.mkdir(parents=True, exist_ok=True)
        self.model = self.folder / "run" / "model.safetensors"
        if self.model.parent.exists():
            parser.error(f"{self.model.parent} exists; remove it, or choose another --out")

    def scaled(self, count: int, least: int = 1) -> int:
        return max(least, round(self._options.scale * count))

    def mmw(self, words: str) -> None:
        """Runs that command in the folder."""
        print("mmw", words, flush=True)
        with chdir(self.folder):
            if code := main(words.split()):
                sys.exit(code)

    def train_on(self, datasets: dict[str, tuple[int, str]], first_seed: int, steps: int) -> None:
        """Generates each dataset from its number of rows and its flags, and trains on them all."""
        for seed, (name, (rows, flags)) in enumerate(datasets.items(), first_seed):
            size = f"--samples {self.scaled(rows, least=60)}"
            self.mmw(f"dataset generate {name} {size} --seed {seed} {flags}")
        effort = f"--steps {self.scaled(steps)} --eval-instances {self.scaled(100)}"
        self.mmw(f"train supervised {' '.join(datasets)} {effort} --out run")

    def finish(self) -> None:
        if self._options.write:
            with atomic_write(WEIGHTS / f"{self._agent}.safetensors", overwrite=True) as scratch:
                shutil.copyfile(self.model, scratch)
        print(f"{self.model} is now an agent")
