"""Trains the network of `predictive`. Its datasets take 4.2 GB.

A network that has seen only NYU's model does worse than `filtered` among a city's few sharp rays,
so made-up rays join it. The `early` sets teach an episode's first slots, when the memory is empty.
No row comes from Munich, but we used Munich to choose these settings.
"""

from shipping import Recipe
from specular_trace import NUM_POINTS, specular_trace

from mmw_gym import save_trace

LABELS = "--labeler search:iterations=20"
SPARSE = f"--env MmwSel-Sparse-v0 {LABELS}"
TRACK = f"--env MmwSel-Track-v0 --num-slots 48 --stride 8 {LABELS}"
EARLY = f"--env MmwSel-Track-v0 --num-slots 6 --stride 1 {LABELS}"
RAYS, LOUD = "--trace rays.npz", "--carrier-ghz 28 --tx-power-dbm 35"
DATASETS = {
    "sparse": (10_000, SPARSE),
    "track": (10_000, TRACK),
    "sparse-rays": (6000, f"{SPARSE} {RAYS}"),
    "track-rays": (6000, f"{TRACK} {RAYS}"),
    "sparse-loud": (1000, f"{SPARSE} {LOUD}"),
    "track-loud": (1000, f"{TRACK} {LOUD}"),
    "track-wide": (600, f"{TRACK} --beamwidth-deg 20"),
    "early": (1500, EARLY),
    "early-rays": (900, f"{EARLY} {RAYS}"),
}

if __name__ == "__main__":
    recipe = Recipe("predictive", __doc__)
    rays = specular_trace(recipe.scaled(NUM_POINTS, least=25))
    save_trace(rays, recipe.folder / "rays.npz", overwrite=True)
    recipe.train_on(DATASETS, first_seed=2001, steps=30_000)
    recipe.finish()
