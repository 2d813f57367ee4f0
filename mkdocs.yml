site_name: skrom
site_description: Backbone curves and reduced order models from vibration data
strict: true
use_directory_urls: false  # so that the built site opens from a folder
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/generated_pages.py]
watch: [README.md, skrom]

theme:
  name: readthedocs
  navigation_depth: 2

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Overview: index.md
  - Start:
      - first-analysis.md
      - reading-curves.md
  - Tasks:
      - files.md
      - forced-response.md
      - conditions.md
      - inputs.md
      - limit-cycles.md
      - methods.md
      - equations.md
  - Explanation:
      - choosing.md
      - how-it-works.md
      - limits.md
      - accuracy.md
      - speed.md
      - paper.md
  - Reference:
      - command.md
      - api.md
      - datasets.md
      - reference/skrom.md
      - reference/skrom.io.md
      - reference/skrom.datasets.md
      - reference/skrom.equations.md
      - reference/skrom.exceptions.md
      - development.md
