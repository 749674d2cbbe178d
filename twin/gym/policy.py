"""A trained policy as a scheme."""

from abc import abstractmethod
from typing import Any

from twin.gym.spaces import Actions, Observations
from twin.model.controller import Controller, Decision, Observation
from twin.model.view import View


class Policy(Controller):
    """Subclass this and write `act`. It sees and acts just as in the environment."""

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._actions = Actions(view)
        self._observations = Observations(view)

    @abstractmethod
    def act(self, observation: Any) -> Any:
        """The action for an observation of the environment."""

    def decide(self, observation: Observation) -> Decision:
        """The set-points that `act` stands for."""
        return Decision(self._actions.setpoints(self.act(self._observations.vector(observation))))
