"""``ctstudio self-test``: whether this installation works."""

from argparse import ArgumentParser, Namespace

from ctstudio.reconstruction.methods import reconstruct
from ctstudio.simulation.demos import make_demo

LARGEST_RMSE = 0.05


def add_self_test(parser: ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if a check fails."


def self_test(_: Namespace) -> int:
    demo = make_demo("phantom")
    rmse = demo.compare(reconstruct(demo.scan)).rmse
    has_passed = rmse < LARGEST_RMSE
    print(f"{'passed' if has_passed else 'FAILED'}  reconstruction: RMSE {rmse:.4f} in electron density")
    return int(not has_passed)
