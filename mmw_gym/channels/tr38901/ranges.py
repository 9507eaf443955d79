"""The settings for which the standard defines the model."""

from mmw_gym.support.errors import InputError

_CARRIER_GHZ = (0.5, 100.0)
_HEIGHTS_M = {  # (AP, UE). Table 7.4.1-1 has none for InH, whose room is 3 m high.
    "UMi": ((10.0, 10.0), (1.5, 22.5)),
    "UMa": ((25.0, 25.0), (1.5, 22.5)),
    "InH": ((0.0, 3.0), (0.0, 3.0)),
}


def check_ranges(
    scenario: str, carrier_ghz: float, ap_height_m: float, ue_height_m: float, indoor_share: float
) -> None:
    """Refuse what the model does not cover."""
    if scenario not in _HEIGHTS_M:
        raise InputError(
            f"the TR 38.901 channel covers {', '.join(_HEIGHTS_M)} here, not {scenario}; "
            "choose one of them, or channel_model 'nyu'"
        )
    values = {"carrier_ghz": carrier_ghz, "ap_height_m": ap_height_m, "ue_height_m": ue_height_m}
    for name, (low, high) in zip(values, (_CARRIER_GHZ, *_HEIGHTS_M[scenario]), strict=True):
        if not low <= values[name] <= high:
            span = f"{low:g} only" if low == high else f"{low:g} to {high:g}"
            raise InputError(
                f"{name} is {values[name]:g}, but TR 38.901 defines {scenario} for {span}"
            )
    if indoor_share == 1 and scenario != "InH" and ue_height_m != 1.5:
        raise InputError("ue_height_m has no effect when all UEs are on floors; leave it out")
    if indoor_share and scenario == "InH":
        raise InputError("indoor_share has no effect in InH, which is one room; leave it out")
