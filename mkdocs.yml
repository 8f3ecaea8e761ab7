site_name: qiskit-lowfreq
site_description: Single-qubit gates beyond the rotating-wave approximation, for fluxonium in Qiskit
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The pages load nothing from the internet.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_overloads: false
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/first-circuit.md
      - tutorials/own-device.md
      - tutorials/calibration.md
  - Manual:
      - running.md
      - devices.md
      - designing.md
      - short-gates.md
      - line.md
      - calibrating.md
      - exporting.md
      - instruments.md
  - Background:
      - conventions.md
      - paper.md
      - performance.md
      - architecture.md
  - reference.md
