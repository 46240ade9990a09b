"""The table of the questions. A study that names none of them asks for the moments."""

QUESTIONS = {  # by the name of its table in a study file, as module:class within this folder
    "reliability": "reliability.question:Reliability",
    "calibration": "calibration.question:Calibration",
    "optimisation": "optimisation.question:Optimisation",
}
