"""An example of a program with an input deck and a printed log: beam_program.py DECK."""

import sys
from pathlib import Path


def main(deck: Path) -> None:
    cards = (line.split() for line in deck.read_text().splitlines() if not line.startswith("*"))
    value = {name: float(number) for name, number in cards}
    moment_of_area = value["WIDTH"] * value["DEPTH"] ** 3 / 12
    moment = value["LOAD"] * value["LENGTH"]
    print(f"deflection = {moment * value['LENGTH'] ** 2 / (3 * value['YOUNG'] * moment_of_area)}")
    print(f"MAX STRESS AT ROOT  {moment * value['DEPTH'] / 2 / moment_of_area:.9E} PSI")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
