site_name: twin
site_description: A digital twin for distribution networks joined by soft open points
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Start: index.md
  - Tutorials:
      - From your files to a comparison: your-own-grid.md
      - From a grid file to a decision: planning.md
      - An unbalanced feeder: three-phase.md
      - From a run file to a figure: paper-figure.md
      - Your own device: your-own-device.md
      - Your own controller: your-own-controller.md
  - How to:
      - Compare and sweep: studies.md
      - Report and export: analysis.md
      - Use a fast plant, local laws and meters: fast-plant.md
      - Model a whole bill: money.md
      - Study faults: faults.md
      - Size and site: hosting-and-siting.md
      - Plan tomorrow: day-plan.md
      - Calibrate a grid: calibration.md
      - Step from Python, and train a policy: stepping.md
      - Couple with mosaik: mosaik.md
  - Method:
      - The schemes and their problems: method.md
      - Models and algorithms: algorithms.md
      - Local laws and feedback: closed-loop.md
      - The built-in cases: cases.md
      - Glossary: glossary.md
  - Results:
      - Which scheme did best: results.md
      - The paper, reproduced: reproduction.md
      - Performance: performance.md
  - Reference:
      - Commands: commands.md
      - The scenario file: scenario.md
      - Grids: grids.md
      - Time series: series.md
      - The run file: run-file.md
      - Python: api.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md

validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
    unrecognized_links: warn

hooks: [docs/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub does
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

extra_css:
  - https://unpkg.com/katex@0.16/dist/katex.min.css
extra_javascript:
  - https://unpkg.com/katex@0.16/dist/katex.min.js
  - scripts/equations.js
