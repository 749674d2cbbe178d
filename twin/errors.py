"""The two ways a command fails, and the one way it warns."""


class InputError(ValueError):
    """Bad input. Each of `problems` names the file, the key or row, and the fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """A run that started could not finish. Its file keeps every finished step."""


class InputWarning(UserWarning):
    """Input that was used, but not quite as given: a filled gap, say."""
