"""Trains a policy with Stable-Baselines3, and offers it as a scheme.

    pip install '.[rl]' stable-baselines3
    python examples/learning/ppo.py
    twin compare examples/rts_gmlc --schemes none,examples/learning/ppo.py:Learned,mpc,oracle

It learns on the 91 days before the month that the scenario plays, so that month is held out.
"""

from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from twin.gym import Policy

SCENARIO = Path(__file__).parents[1] / "rts_gmlc"
SPRING = {"time.start": "2020-04-06", "time.days": 91}
WEIGHTS = Path(__file__).with_name("ppo.zip")
STEPS = 30_720

torch.set_num_threads(1)


class Learned(Policy):
    """A policy that PPO has trained."""

    def __init__(self, view):
        super().__init__(view)
        # Such a file can run code as it loads, so load only one that you trained yourself.
        self.model = PPO.load(WEIGHTS, device="cpu")

    def act(self, observation):
        """The policy's likeliest action."""
        return self.model.predict(observation, deterministic=True)[0]


def environment():
    """Episodes of three days, so that emptying the batteries is not rewarded each night."""
    return gymnasium.make(
        "twin.gym:twin/Grid-v0",
        scenario=SCENARIO,
        set=SPRING,
        episode_days=3,
        recorded_weather=True,
    )


if __name__ == "__main__":
    scaled = VecNormalize(DummyVecEnv([environment]), norm_obs=False, gamma=0.9)
    # An action's ends are a device's full rating, so exploration starts well inside them.
    narrow = {"log_std_init": -1.5}
    model = PPO("MlpPolicy", scaled, n_steps=1024, gamma=0.9, policy_kwargs=narrow, seed=0)
    model.learn(STEPS)
    model.save(WEIGHTS)
