"""The selector as a policy for Stable-Baselines3's PPO and A2C."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Categorical

from mmw_agents.learning.networks.features import UNUSABLE, Links
from mmw_agents.learning.networks.selector import Choice, Selector, link_chances
from mmw_agents.policy import refuse_normalized
from mmw_gym import IDLE, EnvConfig, Radio
from mmw_gym.core.rate_models import RateChoice
from mmw_gym.env.actions import BPS_PER_GBPS
from mmw_gym.env.views import View
from mmw_gym.support.errors import InputError

_DEFAULTS = EnvConfig()
_HEAD_RATE_FACTOR = 20.0


class SelectorPolicy(ActorCriticPolicy):
    """`PPO(SelectorPolicy, env, gamma=0)`, on the env's own observation and action.

    Each AP samples one (UE, beam) or idles, so the beam follows from the UE. The deterministic
    action is the selector's conflict-free decoding.

    Args:
        noise_dbm, bandwidth_hz, rss_threshold_dbm, rate_model: The env's, which the observation
            does not show. Pass them in `policy_kwargs` unless they are the defaults.
        sizes: The arguments of `Selector`.

    Attributes:
        selector: The network, which solves problems of any size.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        noise_dbm: float = _DEFAULTS.noise_dbm,
        bandwidth_hz: float = _DEFAULTS.bandwidth_hz,
        rss_threshold_dbm: float | None = _DEFAULTS.rss_threshold_dbm,
        sizes: dict[str, int] | None = None,
        rate_model: RateChoice = _DEFAULTS.rate_model,
        **arguments: Any,
    ) -> None:
        _check_spaces(observation_space, action_space)
        self.radio = Radio(noise_dbm, bandwidth_hz, rss_threshold_dbm, rate_model)
        self.sizes = sizes or {}
        arguments["features_extractor_class"] = CombinedExtractor  # unused, but it takes a Dict
        super().__init__(observation_space, action_space, lr_schedule, **arguments)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        links, choice = self._choose(obs)
        action = self._decide(links, obs) if deterministic else _sample(links, choice)
        return action, self._value(links, choice), _log_chance_of(action, links, choice)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        links, choice = self._choose(obs)
        log_chance = choice.log_chances[-1]
        entropy = -(log_chance.exp() * log_chance).sum((1, 2))
        return self._value(links, choice), _log_chance_of(actions, links, choice), entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self._value(*self._choose(obs))

    def get_distribution(self, obs: Any) -> Any:
        raise NotImplementedError("UE and beam are not independent here; use evaluate_actions")

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if deterministic:
            return self._decide(self._links(observation), observation)
        return _sample(*self._choose(observation))

    def _build(self, lr_schedule: Schedule) -> None:
        self.selector = Selector(**self.sizes)
        self.selector.share_trust()
        self.critic = nn.Linear(self.selector.sizes["width"], 1)
        nn.init.zeros_(self.critic.weight)
        nn.init.zeros_(self.critic.bias)
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        heads = [self.selector.head.trust, *self.critic.parameters()]
        body = [weight for weight in self.parameters() if all(weight is not h for h in heads)]
        self.optimizer = self.optimizer_class([{"params": body}, {"params": heads}], **settings)
        self.optimizer.register_step_pre_hook(_scale_head_rate)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self.radio.to_dict() | {"sizes": self.sizes}

    def _links(self, obs: dict[str, Tensor]) -> Links:
        refuse_normalized(obs["rss"], obs["weights"], self.radio)
        return self.selector.features(obs["rss"], obs["weights"], self.radio)

    def _choose(self, obs: dict[str, Tensor]) -> tuple[Links, Choice]:
        links = self._links(obs)
        return links, self.selector(links)

    def _decide(self, links: Links, obs: dict[str, Tensor]) -> Tensor:
        """The env's action `[N, 2 AP]` for the selector's own choice."""
        chosen = self.selector.choose(links, obs["rss"])
        ue, beam = (torch.as_tensor(part, device=self.device) for part in chosen)
        ue = ue.masked_fill(ue == IDLE, links.beam.shape[2])
        return torch.stack([ue, beam.clamp(min=0)], 2).flatten(1)

    def _value(self, links: Links, choice: Choice) -> Tensor:
        """`[N, 1]` in Gbit/s: the expected rate of each pair, times a learned factor.

        Instances differ far more than actions do, so a critic that had to learn the rates
        themselves would bury the advantage in its error.
        """
        with torch.no_grad():
            expected = (link_chances(links, choice.log_chances[-1]) * choice.gain).sum(3)
            state = nn.functional.normalize(choice.state, dim=3)
            unit_gbps = (
                links.weight_unit.float() * self.radio.bandwidth_hz / BPS_PER_GBPS / math.log(2)
            )
        factor = self.critic(state).squeeze(3).exp()
        return ((expected * factor).sum((1, 2)) * unit_gbps)[:, None]


def _scale_head_rate(optimizer: torch.optim.Optimizer, *_: Any) -> None:
    """Give the heads' `trust` and the critic a higher learning rate than SB3 sets for all.

    `trust` weighs a link's net gain in its logit. At the common rate it grows so slowly that the
    policy first settles on each AP's strongest link, ignoring interference, and stops exploring.
    """
    body, heads = optimizer.param_groups
    heads["lr"] = _HEAD_RATE_FACTOR * body["lr"]


def _sample(links: Links, choice: Choice) -> Tensor:
    """An action `[N, 2 AP]` of the env, which each AP draws by itself."""
    drawn = Categorical(logits=choice.log_chances[-1], validate_args=False).sample()
    beams = nn.functional.pad(links.beam.flatten(2), (0, 1))
    ue, beam = drawn // links.beam.shape[3], beams.gather(2, drawn[..., None]).squeeze(2)
    return torch.stack([ue, beam], 2).flatten(1)


def _log_chance_of(action: Tensor, links: Links, choice: Choice) -> Tensor:
    """`[N]`. A beam that is no candidate counts as an unusable link."""
    ue, beam = action.long().view(len(action), -1, 2, 1, 1).unbind(2)
    ues = torch.arange(links.beam.shape[2], device=action.device)
    is_named = ((ues[:, None] == ue) & (links.beam == beam)).flatten(2)
    is_named = torch.cat([is_named, ue[..., 0] == len(ues)], 2)
    return torch.where(is_named, choice.log_chances[-1], UNUSABLE).amax(2).sum(1)


def _check_spaces(observation_space: spaces.Space, action_space: spaces.Space) -> None:
    if isinstance(observation_space, spaces.Dict) and "rss" in observation_space.spaces:
        if "ack" in observation_space.spaces:
            raise InputError(
                "SelectorPolicy names no MCS; train it with link_adaptation='ideal' and score it "
                "with a backoff_db, or choose another policy"
            )
        shape: Any = observation_space["rss"].shape
        extras = (
            key in observation_space.spaces for key in ("rss_age", "backlog_bits", "serving_ap")
        )
        view = View(shape, Radio(), "raw", "raw", *extras)
        if (observation_space, action_space) == (view.observation_space(), view.action_space()):
            return
    raise InputError(
        "SelectorPolicy needs the env's own observation and action; leave out the wrappers that "
        "change them"
    )
