site_name: firedrake_cutfem
site_dir: build/site
use_directory_urls: false # So that the site can be read from the disk.
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
hooks: [scripts/site_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["scripts/site_pages.py:ExamplesAsCode"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options: { warnings: false }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - Using the solver:
      - case-file.md
      - outputs.md
      - figures.md
      - errors.md
      - fit.md
      - adaptation.md
      - transport.md
      - phase-change.md
      - solids.md
      - solvers.md
      - clusters.md
      - troubleshooting.md
  - Scripts:
      - python.md
      - gradients.md
      - cut-layer.md
      - reference.md
  - Background:
      - method.md
      - validation.md
      - performance.md
      - glossary.md
  - Development:
      - architecture.md
      - CONTRIBUTING.md
