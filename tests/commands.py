"""Running the command line within the test's own process."""

from ctstudio.cli.main import main


def run(*words):
    return main([str(word) for word in words])
