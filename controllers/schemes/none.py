"""The baseline."""

from twin.model.controller import Controller, Decision, Observation


class NoControl(Controller):
    """No control: every device is left to itself."""

    def decide(self, observation: Observation) -> Decision:
        """Send no set-point."""
        return Decision({})
