"""Trains the selector `learned` on labels from `search`.

No row comes from Munich or has more than 9 APs. The dense sets at 28 GHz are there so that the
network meets interference as strong as a ray-traced city's.
"""

from shipping import Recipe

LABELS = "--labeler search:iterations=100"
DATASETS = {
    "umi": (4000, LABELS),
    "dense": (4000, f"{LABELS} --ap-spacing-m 30 --carrier-ghz 28"),
    "loud": (
        2000,
        f"{LABELS} --ap-spacing-m 60 --carrier-ghz 28 --tx-power-dbm 40 --weights uniform",
    ),
    "fair": (2000, f"{LABELS} --scenario InH --ap-spacing-m 25 --stride 20 --driver ngub1"),
    "crowded": (1000, f"{LABELS} --num-aps 9 --num-ues 6 --ap-spacing-m 40 --codebook ula:16"),
}

if __name__ == "__main__":
    recipe = Recipe("learned", __doc__)
    recipe.train_on(DATASETS, first_seed=1001, steps=3000)
    recipe.finish()
