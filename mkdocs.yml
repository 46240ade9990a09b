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
  - pymdownx.highlight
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

nav:
  - Home: index.md
  - How to:
      - studies.md
      - simulators.md
      - own-runs.md
      - clusters.md
      - surrogates.md
      - report.md
  - Background:
      - automatic.md
      - benchmarks.md
      - paper.md
      - airfoil.md
  # Reference

  - Development:
      - architecture.md
