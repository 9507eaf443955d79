"""The error of NYU's channel from summing a link's beam gains only once its UE has moved."""

import numpy as np
from page import Table, measure

from mmw_gym import MmwSelEnv


def lazy_errors_db(codebook: str) -> list[str]:
    """Mean, 99th percentile and most, against a twin that sums every gain in every slot."""
    lazy, eager = (MmwSelEnv(codebook=codebook) for _ in range(2))
    eager.channel.min_aim_cosine = 2.0
    strongest_db, usable_db = [], []
    for seed in range(1000, 1004):
        lazy.reset(seed=seed), eager.reset(seed=seed)
        for _ in range(100):
            ours_dbm, true_dbm = lazy.channel.advance(), eager.channel.advance()
            is_usable = eager.config.radio.usable(true_dbm)
            usable_db.append(np.abs(ours_dbm - true_dbm)[is_usable])
            strongest_db.append(np.abs(ours_dbm.max(2) - true_dbm.max(2))[is_usable.any(2)])
    errors_db = map(np.concatenate, (strongest_db, usable_db))
    return [f"{e.mean():.2f}, {np.percentile(e, 99):.1f}, {e.max():.1f}" for e in errors_db]


def lazy_gains() -> Table:
    rows = [[name, *lazy_errors_db(name)] for name in ("horn", "ula:16", "upa:4x8:element=3gpp")]
    return ["Error (dB)", "Strongest beam", "Any usable beam"], rows


if __name__ == "__main__":
    measure(__doc__, lazy_gains)
