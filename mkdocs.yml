site_name: rogue-bayes
site_description: Habituation and recovery in micro-randomized trials
strict: true
use_directory_urls: false  # so that site/index.html opens with no server
exclude_docs: "*.py"
hooks: [docs/reference.py]
watch: [rogue_bayes]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - your-log.md
      - analysis.md
      - checking.md
      - tests-and-planning.md
      - report.md
      - deploying.md
      - running-a-trial.md
      - r-users.md
      - pymc.md
  - Explanations:
      - model.md
      - results.md
      - speed.md
      - architecture.md
  - Reference:
      - glossary.md
      - commands.md
      - api.md
      - formats.md
      - priors-file.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            # Types are in the signatures, and one entry may describe several arguments.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
