"""For a config that gives the validator no budget."""

from das_framework.driver import Stage


class validator(Stage):
    def validate(self, read, written):
        pass
