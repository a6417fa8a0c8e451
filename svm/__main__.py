"""mprgp-svm"""

import sys
from collections.abc import Sequence

from mprgp_petsc.toolkit.command import run_program

from .commands.predict import PREDICT
from .commands.train import TRAIN

COMMANDS = (TRAIN, PREDICT)


def main(words: Sequence[str] | None = None) -> int:
    return run_program("mprgp-svm", COMMANDS, words)


if __name__ == "__main__":
    sys.exit(main())
