"""An example Dakota analysis driver, unaware of uqflow: beam_driver.py PARAMS RESULTS."""

import sys
from pathlib import Path

LENGTH, WIDTH = 100.0, 2.5  # inches


def main(parameters: Path, results: Path) -> None:
    lines = [line.split() for line in parameters.read_text().splitlines()]
    stiffness, load, depth = (float(value) for value, _ in lines[1:4])
    requests = [int(code) for code, tag in lines if tag.startswith("ASV_")]

    deflection = 4 * load * LENGTH**3 / (stiffness * WIDTH * depth**3)
    stress = 6 * load * LENGTH / (WIDTH * depth**2)
    responses = [
        (deflection, [-deflection / stiffness, deflection / load, -3 * deflection / depth]),
        (stress, [0.0, stress / load, -2 * stress / depth]),
    ]
    asked = list(zip(requests, responses, strict=False))
    values = [repr(value) for code, (value, _) in asked if code & 1]
    gradients = [f"[ {' '.join(map(repr, slopes))} ]" for code, (_, slopes) in asked if code & 2]
    results.write_text("\n".join(values + gradients) + "\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
