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
  - tutorial.md
  - Using it:
      - targets.md
      - files.md
      - fitting.md
      - bounds.md
      - composite-times.md
      - queues.md
      - nets.md
      - markov-chains.md
      - plots.md
      - command-line.md
  - Methods:
      - approximations.md
      - sweeps.md
      - phase-type.md
      - matrix-exponential.md
      - discrete.md
      - papers.md
  - Looking up:
      - interface.md
      - reference.md
      - accuracy.md
      - performance.md
      - gpu.md
      - contributing.md
