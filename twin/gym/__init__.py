"""A Gymnasium environment over any scenario. Importing this registers it as "twin/Grid-v0"."""

try:
    import gymnasium
except ImportError as error:
    raise ImportError('twin.gym needs Gymnasium: pip install "sop-twin[rl]"') from error

from twin.gym.environment import GridEnv
from twin.gym.policy import Policy

__all__ = ["GridEnv", "Policy"]

gymnasium.register("twin/Grid-v0", entry_point="twin.gym:GridEnv")
