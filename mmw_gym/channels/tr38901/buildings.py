"""UEs in buildings: their floors, and the loss on the way in (clause 7.4.3)."""

import numpy as np

USER = np.dtype(
    [
        ("floor", np.int64),  # 0 outdoors, 1 on a building's ground floor
        ("height_m", np.float64),
        ("indoor_m", np.float64),  # of each link's horizontal distance
        ("entry_db", np.float64),
    ]
)
_GLASS_SHARE, _ENTRY_STD_DB = np.array([0.3, 0.7]), np.array([4.4, 6.5])  # low loss, high loss


def wall_losses_db(version: str, carrier_ghz: float) -> np.ndarray:
    """Of a low-loss wall of glass and concrete, and of a high-loss one, whose glass is coated."""
    coated_db = 23 + 0.3 * carrier_ghz if version == "16.1" else 25.4 + 0.11 * carrier_ghz
    glass_db, concrete_db = np.array([2 + 0.2 * carrier_ghz, coated_db]), 5 + 4 * carrier_ghz
    passed = _GLASS_SHARE * 10 ** (-glass_db / 10) + (1 - _GLASS_SHARE) * 10 ** (-concrete_db / 10)
    return 5 - 10 * np.log10(passed)


def draw_indoor_users(count: int, wall_db: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`USER` records `[count]`, in buildings of 4 to 8 floors, half of which have each wall."""
    users = np.empty(count, USER)
    users["floor"] = 1 + rng.integers(rng.integers(4, 9, count))
    users["height_m"] = 3 * users["floor"] - 1.5
    users["indoor_m"] = rng.uniform(0, 25, (2, count)).min(axis=0)
    wall = rng.integers(2, size=count)
    users["entry_db"] = rng.normal(wall_db[wall], _ENTRY_STD_DB[wall]) + 0.5 * users["indoor_m"]
    return users
