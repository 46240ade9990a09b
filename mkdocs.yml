site_name: uqflow
site_description: Uncertainty quantification of slow simulators
site_dir: out/manual
use_directory_urls: false  # so that the built pages open from disk, without a server
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight:
      extend_pygments_lang:  # our commands have no prompt, and would be greyed as output
        - { name: console, lang: bash }
  - pymdownx.superfences:
      custom_fences:
        - { name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format "" }

hooks:
  - docs/outside_links.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            docstring_section_style: list
            group_by_category: false
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/program.md
      - how-to/python.md
      - how-to/openfoam.md
      - how-to/su2.md
      - how-to/umbridge.md
      - how-to/adjoint.md
      - how-to/levels.md
      - how-to/inputs.md
      - how-to/random-fields.md
      - how-to/what-if.md
      - how-to/fields.md
      - how-to/reliability.md
      - how-to/calibration.md
      - how-to/design.md
      - how-to/own-runs.md
      - how-to/table.md
      - how-to/cluster.md
      - how-to/resume.md
      - how-to/failures.md
      - how-to/surrogate.md
      - how-to/dakota.md
      - how-to/smt.md
  - Concepts:
      - concepts/surrogates.md
      - concepts/intervals.md
      - concepts/budget.md
      - concepts/verdict.md
      - report.md
  - Help:
      - troubleshooting.md
      - glossary.md
      - limits.md
  - Reference:
      - reference/commands.md
      - reference/study-file.md
      - reference/api.md
      - reference/studies.md
      - reference/results.md
      - reference/reliability.md
      - reference/calibration.md
      - reference/design.md
      - reference/inputs.md
      - reference/solvers.md
      - reference/surrogates.md
      - reference/errors.md
  - Background:
      - The automatic model: automatic.md
      - fitting.md
      - benchmarks.md
      - paper.md
      - airfoil.md
      - transonic.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
      - CHANGELOG.md
