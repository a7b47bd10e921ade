site_name: bernphase
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/front_page.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [accel]
          options:
            docstring_style: numpy
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true
nav:
  - Home: index.md
  - choosing.md
  - Guides:
      - tutorial.md
      - fitting.md
      - bounds.md
      - sweeps.md
      - composite-times.md
      - queues.md
      - nets.md
      - markov-chains.md
  - Reference:
      - interface.md
      - targets.md
      - files.md
      - plots.md
      - command-line.md
      - limits.md
      - reference.md
  - Methods and measurements:
      - approximations.md
      - phase-type.md
      - matrix-exponential.md
      - discrete.md
      - fitting-methods.md
      - proofs.md
      - accuracy.md
      - performance.md
      - gpu.md
      - papers.md
      - contributing.md
