"""Draws TR 38.901 links with Sionna, which is no dependency: `pip install sionna-no-rt==2.2.0`.

Run as a script, it rewrites the percentiles that `test_tr38901_reference.py` reads.
"""

import json
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import ray_statistics as statistics
import torch
from sionna.phy import config
from sionna.phy.channel import tr38901

STORED = Path(__file__).parents[1] / "gym" / "channels" / "sionna_statistics.json"
NUM_BATCHES, BATCH_SIZE = 20, 2000


class SionnaDrops:
    """Sionna's large-scale parameters and rays, without its channel coefficients."""

    def __init__(self, scenario, spec_version, carrier_ghz, wall="low"):
        antenna = tr38901.Antenna("single", "V", "omni", carrier_ghz * 1e9)
        kind = "open" if scenario == "InH" else wall
        self.scenario = getattr(tr38901, f"{scenario}Scenario")(
            carrier_ghz * 1e9, kind, antenna, antenna, "downlink", spec_version=spec_version
        )
        self._large = tr38901.LSPGenerator(self.scenario)
        self._rays = tr38901.RaysGenerator(self.scenario)

    def draw(self, ap_m, ue_m, is_indoor):
        """For positions `[batch, AP or UE, 3]`."""
        aps, ues = (torch.tensor(place, dtype=torch.float32) for place in (ap_m, ue_m))
        still, inside = torch.zeros_like(ues), torch.full(ues.shape[:2], is_indoor)
        self.scenario.set_topology(ues, aps, still, torch.zeros_like(aps), still, inside)
        self._large.topology_updated_callback()
        self._rays.topology_updated_callback()
        large = self._large()
        return large, self._rays(large)


def sample(model, scenario, is_indoor, wall, rng):
    """Measures, and whether each link is in line of sight outdoors, of independent links."""
    floor = rng.integers(rng.integers(4, 9, BATCH_SIZE)) if is_indoor else np.zeros(BATCH_SIZE)
    ue_m = np.column_stack([statistics.draw_position_m(scenario, BATCH_SIZE, rng), 1.5 + 3 * floor])
    ap_m = np.broadcast_to([0, 0, statistics.SCENARIOS[scenario][0]], ue_m.shape)
    drops = SionnaDrops(scenario, *statistics.MODELS[model], wall)
    large, rays = drops.draw(ap_m[:, None], ue_m[:, None], is_indoor or scenario == "InH")

    def array(tensor):
        return tensor[:, 0, 0].numpy().astype(np.float64)

    k = array(large.k_factor) * array(drops.scenario.los)
    share = array(rays.powers) / (1 + k[:, None])
    scattered = (
        share.repeat(20, axis=1) / 20,
        array(rays.delays).repeat(20, axis=1) * 1e9,
        np.degrees(array(rays.aod)).reshape(BATCH_SIZE, -1),
        90 - np.degrees(array(rays.zod)).reshape(BATCH_SIZE, -1),
    )
    direct = k / (1 + k), 0 * k, array(drops.scenario.los_aod), 90 - array(drops.scenario.los_zod)
    arrival_deg = np.angle(np.exp(1j * array(rays.aoa)).sum(axis=2), deg=True)
    # The median is the centre of a cluster even if its outer rays are folded at a pole.
    arrival_el_deg = 90 - np.degrees(np.median(array(rays.zoa), axis=2))
    measures = statistics.measure(
        array(large.pathloss) - 10 * np.log10(array(large.sf)),
        ue_m - ap_m,
        [np.column_stack(parts) for parts in zip(scattered, direct, strict=True)],
        (share, arrival_deg, arrival_el_deg),
    )
    return measures, array(drops.scenario.outdoor_los) > 0


def main():
    config.seed, rng = 1, np.random.default_rng(1)
    stored = {"source": f"sionna-no-rt {version('sionna-no-rt')}"}
    for case in statistics.CASES:
        batches = [sample(*case, wall, rng) for wall in ("low", "high") * (NUM_BATCHES // 2)]
        states = np.concatenate([is_los for _, is_los in batches])
        for is_los in (False, True):
            measures = {
                name: np.concatenate([batch[name] for batch, _ in batches])[states == is_los]
                for name in batches[0][0]
            }
            stored[statistics.case_name(*case, is_los)] = {
                "links": int((states == is_los).sum()),
                "percentiles": {
                    name: [float(f"{v:.5g}") for v in np.percentile(values, statistics.PERCENTILES)]
                    for name, values in measures.items()
                },
                "correlations": statistics.rank_correlations(measures).round(3).tolist(),
            }
    text = json.dumps(stored, indent=1)
    STORED.write_text(re.sub(r"\[[^]]*]", lambda row: json.dumps(json.loads(row[0])), text) + "\n")


if __name__ == "__main__":
    main()
